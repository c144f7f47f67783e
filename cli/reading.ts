// The commands that change nothing.
import {
  cellsIn,
  chainOf,
  EVENT_STATES,
  type Found,
  type Loan,
  type Queue,
  type StoredQueue,
  waitsOf,
} from "../cells/operator/internal.ts";
import { GLANCE } from "../store/internal.ts";
import { briefly, type Column, type Output, table, timeOf } from "./output.ts";
import { countFlag, type Flags, Refusal, UsageError } from "./usage.ts";

/** For how many milliseconds a listing looks for what no index has. */
const EFFORT = 200;

export async function cells(store: Loan): Promise<Output> {
  const json = await cellsIn(store, Infinity);
  type Row = typeof json[number];
  const states = ["waiting", "running", "retrying", "scheduled", "suspended", "dead", "done"] as const;
  const notes = ({ isPaused, lacksWorker, misfits, limits, limited }: Row): string =>
    [
      isPaused ? "paused" : lacksWorker && "no worker",
      misfits > 0 && `${misfits} waiting for other code`,
      limited > 0 &&
      `${limited}${limited < GLANCE ? "" : "+"} at the limit of ${limits.map((it) => it.limit).join(", ")}`,
    ].filter(Boolean).join("; ");
  const lines = table(json, [
    ["CELL", (row) => row.cell],
    ["WORKERS", (row) => row.workers.length],
    ...states.map((state): Column<Row> => [state.toUpperCase(), (row) => row.counts[state]]),
    ["NOTES", notes],
  ]);
  return { json, lines: json.length > 0 ? lines : ["The store has no cells"] };
}

export async function events(queue: StoredQueue, flags: Flags): Promise<Output> {
  const state = EVENT_STATES.find((it) => it === flags.state);
  if (flags.state !== state) throw new UsageError(`--state must be one of ${EVENT_STATES.join(", ")}`);
  const after = countFlag(flags, "after", 0, 0, Number.MAX_SAFE_INTEGER);
  const limit = countFlag(flags, "limit", 50, 1, 10_000);
  // A script would take a page that is cut short for the whole.
  const deadline = flags.json ? Infinity : performance.now() + EFFORT;
  const { events, next, isCut } = await queue.list(
    { state, key: flags.key, topic: flags.topic, after, limit },
    deadline,
  );
  const lines = table(events, [
    ["ID", (it) => it.id],
    ["STATE", (it) => it.state],
    ["TOPIC", (it) => it.topic],
    ["KEY", (it) => it.key],
    ["ATTEMPTS", (it) => it.attempts],
    ["ACCEPTED", (it) => timeOf(it.createdAt)],
    ["DUE", (it) => timeOf(it.dueAt)],
    ["ERROR", (it) => briefly(it.error, 60)],
  ]);
  if (next === null && events.length === 0) lines.push("There are none");
  if (next !== null && !isCut) lines.push(`There are more. Go on with --after ${next}`);
  if (flags.key !== undefined && queue.overview.lacksWorker) lines.push("Some may get their key only from a worker");
  const faults = isCut
    ? [`Not all events were looked at. Go on with --after ${next}, or pass --json to look at all`]
    : [];
  return { json: { events: events.map(recordOf), next }, lines, faults };
}

export async function show(queue: Queue, id: string): Promise<Output> {
  const event = await queue.get(id, undefined, Infinity);
  if (event === undefined) throw new Refusal(noSuchEvent(queue, id));
  const steps = await queue.stepsOf(event);
  const waitsFor = waitsOf(event, steps);
  const facts = {
    Id: id,
    State: event.state,
    Topic: event.topic,
    Key: event.key,
    Priority: event.priority || undefined,
    Attempts: event.attempts,
    Accepted: timeOf(event.createdAt),
    Due: timeOf(event.dueAt),
    Ended: timeOf(event.endedAt),
    "Waits for": waitsFor.join(", ") || undefined,
    Payload: briefly(event.payload, 2000),
    Result: briefly(event.result, 2000),
  };
  const chain = event.error === undefined ? [] : chainOf(event.error);
  const timeline = table(steps, [
    ["STEP", (it) => it.name],
    ["KIND", (it) => it.kind],
    ["STATE", (it) => it.state],
    ["ATTEMPTS", (it) => it.attempts],
    ["BEGAN", (it) => timeOf(it.startedAt)],
    ["DUE", (it) => timeOf(it.dueAt)],
    ["CHILD", ({ child }) => child && `${child.cell} ${child.id}`],
    ["OUTCOME", (it) => briefly(it.error ?? it.result, 60)],
  ]);
  const lines = [
    ...Object.entries(facts).flatMap(([name, value]) => value === undefined ? [] : `${name.padEnd(10)} ${value}`),
    ...chain.flatMap(({ message, stack }, at) => [
      `${at === 0 ? "Error     " : "Caused by "} ${message}`,
      ...stack.map((frame) => `             ${frame}`),
    ]),
    ...steps.length > 0 ? ["", ...timeline] : [],
  ];
  return { json: { ...recordOf(event), ...(event.entries !== undefined && { waitsFor, steps }) }, lines };
}

export function noSuchEvent({ cell }: Queue, id: string): string {
  return `"${cell}" has no event "${id}". One that is done stays only if its sender gave it an id, and only for a while`;
}

function recordOf({ answer: _answer, entries: _entries, ...record }: Found): object {
  return record;
}
