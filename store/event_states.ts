/**
 * The states of a stored event. One row is its whole life, and `docs/durable.md` has the picture.
 *
 * | From                     | To                   | When                                                            |
 * | ------------------------ | -------------------- | --------------------------------------------------------------- |
 * |                          | `scheduled`          | It is added for later, or behind timers that are due            |
 * | added, `scheduled`       | `new`                | It is due, and no worker has worked out its key                 |
 * | added, `scheduled`, `new`| `blocked`, `waiting` | It is due and has its key. Only the first of a key is `waiting` |
 * | `blocked`                | `waiting`            | The events before it have ended                                 |
 * | `waiting`                | `running`            | A worker claims it, and maybe some that are blocked behind it   |
 * | `running`                | `waiting`, `blocked` | Its worker gives it back, leaves, or is evicted                 |
 * | `running`                | `retrying`           | An attempt has failed. It is `waiting` again when it is due     |
 * | `running`                | `deferred`           | Its key's state is of a later version than its worker knows     |
 * | `running`                | `done`, `dead`       | It has ended. One that is done is kept only if it has an id     |
 * | `dead`                   | `scheduled`          | It is redriven                                                  |
 *
 * The *heads* of a key are its events that are `waiting`, `running`, `retrying` or `deferred`. What must hold: a key
 * that has a `blocked` event has a head, and an event is claimed only if its key has no head but the claimant's own.
 */
export type EventState =
  | "scheduled"
  | "new"
  | "blocked"
  | "waiting"
  | "running"
  | "retrying"
  | "deferred"
  | "done"
  | "dead";

// The conditions and expressions on a row that both databases share. A query repeats a partial index's condition.

/** It is spelt with OR. SQLite builds a table for a list with IN, and does not see that one state implies it. */
function isOneOf(state: string, ...states: EventState[]): string {
  return `(${states.map((it) => `${state} = '${it}'`).join(" OR ")})`;
}

export const IS_HEAD: string = `key IS NOT NULL AND ${isOneOf("state", "waiting", "running", "retrying", "deferred")}`;

export const IS_TIMED: string = isOneOf("state", "scheduled", "retrying");

/** The states whose rows are listed by `place`. */
export const IS_LISTED: string = isOneOf("state", "new", "running", "retrying", "deferred", "dead");

/** The state of a row that joins the queue. One with a key becomes `waiting` when it is promoted. */
export const QUEUED = "CASE WHEN key IS NULL THEN 'waiting' ELSE 'blocked' END";

/** An expression for the counter that a state belongs to. */
export function counterOf(state: string): string {
  return `CASE WHEN ${isOneOf(state, "scheduled", "retrying", "done", "dead")} THEN ${state} ELSE 'queued' END`;
}
