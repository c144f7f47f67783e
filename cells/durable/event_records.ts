// Between the states and rows of a store, and the records that users see.
import { Cause } from "../../loop/effect.ts";
import { CANCELLED, type EventFilter, type EventRow, type EventState, STATES } from "../../store/internal.ts";
import { END_OF_TIME } from "../api/due.ts";
import type { EventRecord } from "../api/queue.ts";
import type { Found, Picker } from "../kernel/executor.ts";
import { decodeName, decodeReason, decodeReply, encodeName, letterOf } from "./formats.ts";

const WAITING: ReadonlyArray<EventState> = ["new", "blocked", "waiting", "limited", "deferred"];

export function filterOf({ ids, serials, key, state }: Picker): EventFilter {
  return {
    serials,
    states: state === undefined
      ? STATES
      : state === "waiting"
      ? [...WAITING, "running"]
      : [state === "cancelled" ? "done" : state],
    ids: ids?.map((id) => encodeName("id", id)) ?? null,
    key: key === undefined ? null : encodeName("key", key),
  };
}

/** `unbegun` has the serials that this process has claimed, and not begun. */
export function recordOf(row: EventRow, unbegun: ReadonlySet<number>): Found {
  const { serial, priority, failures, created, due, ended } = row;
  const { id, topic, payload } = letterOf(row.data);
  const state = stateOf(row, unbegun);
  const outcome = row.result === null ? undefined : decodeReply(row.result).outcome;
  const failure = row.error === null || state === "cancelled" ? undefined : decodeReason(row.error);
  return {
    serial,
    id: row.id === null ? id : decodeName(row.id),
    // Format 1 kept only the id of an event that was done.
    ...row.data === "" ? { topic: "", payload: undefined } : { topic, payload },
    key: row.key === null ? undefined : decodeName(row.key),
    state,
    priority,
    attempts: failures + (state === "running" || state === "done" ? 1 : 0),
    createdAt: created,
    dueAt: ["scheduled", "retrying", "suspended"].includes(state) && due! < END_OF_TIME ? due! : undefined,
    endedAt: ended ?? undefined,
    error: outcome?._tag === "Failure" ? Cause.squash(outcome.cause) : failure,
    result: outcome?._tag === "Success" ? outcome.value : undefined,
    answer: outcome && (outcome._tag === "Success" ? "result" : "error"),
    entries: row.entries ?? undefined,
  };
}

/** What another worker has claimed it begins within a moment, or gives back. */
function stateOf({ state, error, serial }: EventRow, unbegun: ReadonlySet<number>): EventRecord["state"] {
  if (state === "done") return error === CANCELLED ? "cancelled" : state;
  if (state === "running") return unbegun.has(serial) ? "waiting" : state;
  return state === "scheduled" || state === "retrying" || state === "suspended" || state === "dead" ? state : "waiting";
}
