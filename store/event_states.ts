/**
 * The states of a stored event. One row is its whole life, and `docs/durable.md` has the picture.
 *
 * | From                      | To                   | When                                                          |
 * | ------------------------- | -------------------- | ------------------------------------------------------------- |
 * | added                     | `scheduled`          | It is for later, or timers that are due stand before it       |
 * | added, `scheduled`        | `new`                | It is due, and no worker has worked out its key               |
 * | added, `scheduled`, `new` | `blocked`, `waiting` | It is due and has its key. Only a key's first is `waiting`    |
 * | `blocked`                 | `waiting`            | The events before it have ended                               |
 * | `waiting`                 | `running`            | A worker claims it, and maybe some that are blocked behind it |
 * | `running`                 | `waiting`, `blocked` | Its worker gives it back, leaves, or is evicted               |
 * | `running`                 | `limited`            | It gets no permit. It is `waiting` again when one is free     |
 * | `running`                 | `retrying`           | An attempt has failed. It is `waiting` again when it is due   |
 * | `running`                 | `suspended`          | It is a run that waits. Mail or its time makes it `waiting`   |
 * | `running`                 | `deferred`           | Its key's state is of a later version than its worker knows   |
 * | `running`                 | `scheduled`          | It is a series, and a turn has ended                          |
 * | `running`                 | `done`, `dead`       | It has ended. One that is done is kept only if it has an id   |
 * | any that is open          | `done`               | It is cancelled. Its `error` then says so                     |
 * | `dead`                    | `scheduled`          | It is redriven                                                |
 *
 * The *heads* of a key are its events that are `waiting`, `running`, `limited`, `retrying`, `suspended` or `deferred`.
 * What must hold: a key that has a `blocked` event has a head, and an event is claimed only if its key has no head but
 * the claimant's own.
 */
export type EventState = typeof STATES[number];

export const OPEN_STATES = [
  "scheduled",
  "new",
  "blocked",
  "waiting",
  "running",
  "limited",
  "retrying",
  "suspended",
  "deferred",
] as const;

export const STATES: readonly [...typeof OPEN_STATES, "done", "dead"] = [...OPEN_STATES, "done", "dead"];

export const HEAD_STATES: ReadonlyArray<EventState> = [
  "waiting",
  "running",
  "limited",
  "retrying",
  "suspended",
  "deferred",
];

/** The states in which an index finds the events of a key. */
export const KEYED_STATES: ReadonlyArray<EventState> = [...HEAD_STATES, "blocked"];

/** The states that end at a time. */
export const TIMED_STATES: ReadonlyArray<EventState> = ["scheduled", "retrying", "suspended"];

/** The `error` of an event that was cancelled, and the mail that cancels a run. */
export const CANCELLED = "cancelled";

/** The mail from `runNow`. */
export const RUN_NOW = "now";

/** How the id of mail from `notify` begins. */
export const MESSAGE = "message ";

// The conditions and expressions on a row that both databases share. A query repeats a partial index's condition.

/** It is spelt with OR. SQLite builds a table for a list with IN, and does not see that one state implies it. */
function isOneOf(state: string, ...states: EventState[]): string {
  return `(${states.map((it) => `${state} = '${it}'`).join(" OR ")})`;
}

/** `row` is what stands before the names of the columns. */
export function isHead(row: string): string {
  return `${row}key IS NOT NULL AND ${isOneOf(`${row}state`, ...HEAD_STATES)}`;
}

export const IS_HEAD: string = isHead("");

export const IS_TIMED: string = isOneOf("state", ...TIMED_STATES);

/** A run that mail wakes. One is `retrying` while a step of it is. */
export const IS_ASLEEP: string = isOneOf("state", "retrying", "suspended");

/** The states whose rows are listed by `place`. */
export const IS_LISTED: string = isOneOf("state", "new", "running", "retrying", "deferred", "dead");

/** A timer whose key no worker has worked out. */
export const IS_UNKEYED_TIMER = "state = 'scheduled' AND keyed_by IS NULL";

/** Whether an event may be replaced, unless it is a run that has a history. */
export const IS_UNBEGUN: string = `${isOneOf("state", "scheduled", "new", "blocked", "waiting", "limited")}
  AND failures + starts = 0 AND repeat IS NULL`;

/** The state of a row that joins the queue. One with a key becomes `waiting` when it is promoted. */
export const QUEUED = "CASE WHEN key IS NULL THEN 'waiting' ELSE 'blocked' END";

/** An expression for the counter that a state belongs to. */
export function counterOf(state: string): string {
  return `CASE WHEN ${
    isOneOf(state, "scheduled", "retrying", "suspended", "done", "dead")
  } THEN ${state} ELSE 'queued' END`;
}
