/** The transitions of one cell's events, which `../event_states.ts` lists. Each is called inside a transaction. */
import type { SQLInputValue } from "node:sqlite";
import type { Counter } from "../changes.ts";
import type { Admission, ClaimedEvent, Limit, NewEvent, Report, Setback, Work } from "../changes.ts";
import { counterOf, type EventState, IS_TIMED, IS_UNBEGUN, IS_UNKEYED_TIMER, QUEUED } from "../event_states.ts";
import { PAGE } from "../session.ts";
import { Bulk } from "./bulk.ts";
import type { Database } from "./database.ts";

/** The list in a parameter, as a table. */
export const LIST = "(SELECT value FROM json_each(?))";

/** An expression for how many entries the history of a row has. */
export const ENTRIES = `coalesce((SELECT max(part) FROM tidewell_history
  WHERE cell = tidewell_events.cell AND run = serial AND part > 0), 0)`;

/** After a failure the whole transaction is undone, so with OR FAIL a statement need keep no journal of its own. */
const ADD = new Bulk(11, (values) =>
  `INSERT OR FAIL INTO tidewell_events
    (cell, keyed_by, time, serial, place, state, turn, owner, key, id, is_claimed, name, size, due, data, priority, repeat,
    parent, is_head)
  SELECT ?, ?, ?, column1, column1, column2, iif(column2 = 'blocked', NULL, column1), iif(column2 = 'running', ?, NULL),
    column3, column4, column4 IS NOT NULL, column5, column6, column7, column8, column9, column10, column11,
    column3 IS NOT NULL AND (column2 = 'running' OR column2 = 'waiting')
  FROM (${values})`);

/** The same for the usual event, which its worker claims at once. It costs a quarter less. */
const ADD_CLAIMED = new Bulk(
  5,
  (values) =>
    `INSERT OR FAIL INTO tidewell_events
    (cell, keyed_by, time, owner, state, serial, place, turn, key, is_head, id, is_claimed, size, data)
  SELECT ?, ?, ?, ?, 'running', column1, column1, column1, column2, column2 IS NOT NULL, column3, column3 IS NOT NULL,
    column4, column5
  FROM (${values})`,
);

const KEEP_RESULTS = new Bulk(
  4,
  (values) =>
    `UPDATE OR FAIL tidewell_events SET result = column2, data = coalesce(column3, data), error = column4
  FROM (${values}) WHERE serial = column1`,
);

/** What a worker may claim of the events that it adds. */
export interface Offer {
  readonly worker: number;
  /** How many more it takes. */
  rows: number;
  readonly othersReserve: ReadonlySet<string>;
}

/** Takes rows up to the one with which their sizes reach a limit. */
export function within<Row extends { readonly size: number }>(rows: ReadonlyArray<Row>, bytes: number): Row[] {
  let count = 0;
  for (let sum = 0; count < rows.length && sum < bytes; count++) sum += rows[count].size;
  return rows.slice(0, count);
}

/** Returns a condition for some distinct serials, and its values. Events that came together mostly end together. */
function pickOf(serials: ReadonlyArray<number>): [condition: string, ...values: SQLInputValue[]] {
  const [first, last] = [Math.min(...serials), Math.max(...serials)];
  if (last - first + 1 === serials.length) return ["serial BETWEEN ? AND ?", first, last];
  return [`serial IN ${LIST}`, JSON.stringify(serials)];
}

export class Queue {
  /** The keys that may have lost their head. */
  readonly #touched = new Set<string | null>();
  /** Whether the cell is known to have no open event, so that there is nothing to look for. */
  #isEmpty = false;

  /** `counter` hands out serials and places. */
  constructor(
    readonly database: Database,
    readonly cell: number,
    readonly counter: { last: number },
    readonly now: number,
  ) {}

  /** Runs a statement that returns keys, and has `promote` look at those. */
  touch(sql: string, ...values: SQLInputValue[]): void {
    for (const { key } of this.database.all<{ key: string | null }>(sql, ...values)) this.#touched.add(key);
  }

  finish(serials: ReadonlyArray<number>, results: Work["results"]): void {
    if (serials.length === 0) return;
    const [picked, ...list] = pickOf(serials);
    if (this.#has("blocked", "state = 'blocked'")) {
      this.touch(`SELECT key FROM tidewell_events WHERE ${picked}`, ...list);
    }
    if (this.remove("queued", `${picked} AND NOT is_claimed`, ...list) === serials.length) return;
    this.end("queued", null, picked, ...list);
    const values = results.flatMap((it) => [it.serial, it.result ?? null, it.data ?? null, it.error ?? null]);
    KEEP_RESULTS.run(this.database, [], values);
  }

  /** Makes the events `done` that a condition picks, which belong to one counter. */
  end(counter: Counter, error: string | null, condition: string, ...values: SQLInputValue[]): void {
    const bytes = this.#bytesOf(condition, values);
    if (bytes === null) return;
    const count = this.database.run(
      `UPDATE OR FAIL tidewell_events SET state = 'done', is_head = 0, ended = ?, error = ?, owner = NULL, name = NULL, size = 0
      WHERE ${condition}`,
      ...[this.now, error, ...values],
    );
    this.#count(counter, -count, -bytes);
    this.#count("done", count, 0);
  }

  /** Removes the events that a condition picks, which belong to one counter. Returns how many. */
  remove(counter: Counter, condition: string, ...values: SQLInputValue[]): number {
    const from = `FROM tidewell_events WHERE ${condition}`;
    const bytes = this.#bytesOf(condition, values);
    if (bytes === null) return 0;
    if (this.database.get("SELECT 1 FROM tidewell_history WHERE cell = ? LIMIT 1", this.cell)) {
      this.database.run(
        `DELETE FROM tidewell_history WHERE run IN (SELECT serial ${from}) AND cell = ?`,
        ...values,
        this.cell,
      );
    }
    const count = this.database.run(`DELETE ${from}`, ...values);
    this.#count(counter, -count, -bytes);
    return count;
  }

  setBack({ serial, state, failures, error, due, mail, version, id, data }: Setback): void {
    const isDead = state === "dead";
    this.touch(
      `UPDATE OR FAIL tidewell_events SET state = ?1, failures = ?, starts = 0, owner = NULL,
        error = coalesce(?, iif(?1 = 'suspended', NULL, error)), due = iif(mail > ?, 0, ?), mail = iif(?1 = 'scheduled', 0, mail),
        version = ?, id = coalesce(id, ?), data = coalesce(?, data), ended = ?, place = coalesce(?, place),
        name = iif(?1 = 'dead', NULL, name)
      WHERE serial = ? RETURNING key`,
      ...[state, failures, error ?? null, mail ?? null, due ?? null, version ?? null, id ?? null, data ?? null],
      ...[isDead ? this.now : null, isDead ? ++this.counter.last : null, serial],
    );
    // The next turn of a series is a run of its own.
    if (state === "scheduled") this.#removeHistory(serial);
  }

  release(worker: number, serials: ReadonlyArray<number>): void {
    if (serials.length === 0) return;
    const sql =
      `UPDATE OR FAIL tidewell_events SET state = ${QUEUED}, owner = NULL WHERE serial IN ${LIST} AND owner = ? RETURNING key`;
    this.touch(sql, JSON.stringify(serials), worker);
  }

  /** Takes a worker's claims from it, but for some. `isEviction` counts that against the events. */
  releaseAll(worker: number, isEviction: boolean, kept: ReadonlyArray<number> = []): void {
    this.touch(
      `UPDATE OR FAIL tidewell_events INDEXED BY tidewell_events_listed SET state = ${QUEUED}, owner = NULL, starts = starts + ?
      WHERE cell = ? AND state = 'running' AND owner = ? AND serial NOT IN ${LIST} RETURNING key`,
      ...[Number(isEviction), this.cell, worker, JSON.stringify(kept)],
    );
  }

  /** See `Work.reclaim`. Returns the serials that the worker has now. Whoever loses one by it becomes stale. */
  reclaim(worker: number, events: NonNullable<Work["reclaim"]>): number[] {
    const { database } = this;
    const kept = events.filter(({ serial, starts, failures, entries = null }) => {
      const row = database.get<{ owner: number | null }>(
        `SELECT owner FROM tidewell_events WHERE serial = ? AND failures = ?
          AND (state IN ('waiting', 'blocked') OR (state = 'running' AND (owner = ? OR starts > ?)))
          AND coalesce(? = ${ENTRIES}, true)`,
        ...[serial, failures, worker, starts, entries],
      );
      if (row === undefined) return false;
      database.run("UPDATE tidewell_workers SET is_stale = 1 WHERE id = ? AND id <> ?", row.owner, worker);
      const sql = "UPDATE tidewell_events SET state = 'running', owner = ?, starts = ? WHERE serial = ?";
      return database.run(sql, worker, starts, serial) > 0;
    }).map(({ serial }) => serial);
    this.releaseAll(worker, false, kept);
    return kept;
  }

  cancel(worker: number, { key, name }: Work["cancel"][number]): void {
    this.#removeFew(
      "INDEXED BY tidewell_events_by_name WHERE cell = ? AND name = ? AND key IS ? AND coalesce(owner, ?) = ?",
      ...[this.cell, name, key, worker, worker],
    );
  }

  /** Makes way for an event that `replaces` or has `repeat`. Returns whether it has changed a series, and is not to be added. */
  supersede({ id, repeat, due, priority = 0, size, data }: NewEvent): boolean {
    const named =
      "SELECT serial FROM tidewell_events INDEXED BY tidewell_events_by_id WHERE cell = ? AND id = ? AND is_claimed";
    this.#removeFew(
      `WHERE serial IN (${named}) AND ${repeat === undefined ? `${IS_UNBEGUN} AND ${ENTRIES} = 0` : "state = 'done'"}`,
      this.cell,
      id!,
    );
    return repeat !== undefined && this.database.run(
          `UPDATE tidewell_events SET due = iif(state = 'scheduled' AND repeat <> ?1, ?2, due),
        keyed_by = iif(state = 'scheduled', NULL, keyed_by), repeat = ?1, priority = ?3, size = ?4, data = ?5
      WHERE serial IN (${named}) AND repeat IS NOT NULL`,
          ...[repeat, due!, priority, size, data, this.cell, id!],
        ) > 0;
  }

  /** Looks whether the cell has any open event, also in its inbox. Call it once nothing is left to settle. */
  survey(name: string): void {
    const sql = `SELECT 1 FROM tidewell_counts WHERE cell = ? AND events > 0 AND counter <> 'done' AND counter <> 'dead'
      UNION ALL SELECT 1 FROM tidewell_inbox WHERE cell = ? LIMIT 1`;
    this.#isEmpty = this.database.recall(sql, this.cell, name) === undefined;
  }

  /** Takes a page of events out of the inbox. */
  takeInbox(name: string): NewEvent[] {
    if (this.#isEmpty) return [];
    const { database } = this;
    const sizes = database.all<{ serial: number; size: number }>(
      "SELECT serial, length(CAST(data AS BLOB)) AS size FROM tidewell_inbox WHERE cell = ? ORDER BY serial LIMIT +?",
      ...[name, PAGE.rows],
    );
    return within(sizes, PAGE.bytes).map(({ serial, size }) => {
      const sql = "DELETE FROM tidewell_inbox WHERE serial = ? RETURNING id, due, priority, data";
      const { id, due, priority, data } = database.get<NewEvent>(sql, serial)!;
      return { key: null, size, data, id: id ?? undefined, due: due ?? undefined, priority: priority ?? undefined };
    });
  }

  /** Gives events their keys, and with that their place among the others of each key. */
  setKeys(worker: number, keys: NonNullable<Work["keys"]>, isRekeying: boolean): void {
    const { database } = this;
    const changed = new Set<string | null>();
    for (const { serial, key } of keys) {
      if (isRekeying) this.touch("SELECT key FROM tidewell_events WHERE serial = ?", serial);
      const count = database.run(
        `UPDATE OR FAIL tidewell_events SET key = ?1, keyed_by = ?2, turn = coalesce(turn, place), state = CASE
          WHEN state IN ('scheduled', 'running') THEN state
          WHEN ?1 IS NOT NULL THEN 'blocked'
          WHEN failures > 0 AND due > ?3 THEN 'retrying' ELSE 'waiting' END
        WHERE serial = ?4 AND (state = 'new' OR (${IS_UNKEYED_TIMER}) OR (?5 AND state NOT IN ('done', 'dead')))`,
        ...[key, worker, this.now, serial, Number(isRekeying)],
      );
      if (count > 0) changed.add(key);
    }
    changed.forEach((key) => this.#touched.add(key));
    database.run(
      `UPDATE OR FAIL tidewell_events INDEXED BY tidewell_events_heads SET state = 'blocked'
      WHERE cell = ? AND key IN ${LIST} AND is_head AND state <> 'running'`,
      ...[this.cell, JSON.stringify([...changed])],
    );
  }

  /** Queues the events that were deferred for this version or an earlier one, or for the youngest worker. */
  resume(version: number, isYoungest: boolean): void {
    if (this.#isEmpty) return;
    const deferred = `FROM tidewell_events INDEXED BY tidewell_events_listed WHERE cell = ? AND state = 'deferred'`;
    const least = isYoungest ? 0 : 1;
    // An old worker need not look through them all: the first stands for the rest.
    if (!this.database.value(`SELECT version BETWEEN ? AND ? ${deferred} LIMIT 1`, least, version, this.cell)) return;
    this.touch(
      `UPDATE OR FAIL tidewell_events SET state = ${QUEUED}
      WHERE serial IN (SELECT serial ${deferred} AND version BETWEEN ? AND ? LIMIT +?) RETURNING key`,
      ...[this.cell, least, version, PAGE.rows],
    );
  }

  runsElsewhere(worker: number): boolean {
    const sql =
      "SELECT 1 FROM tidewell_events INDEXED BY tidewell_events_listed WHERE cell = ? AND state = 'running' AND owner <> ?";
    return this.database.get(`${sql} LIMIT 1`, this.cell, worker) !== undefined;
  }

  /** Queues a page of the events that are due, in order. Returns whether more are left. */
  stage(): boolean {
    if (this.#isEmpty) return false;
    const due = this.database.column<number>(
      `SELECT serial FROM tidewell_events INDEXED BY tidewell_events_timed WHERE cell = ? AND ${IS_TIMED} AND due <= ?
      ORDER BY due, place LIMIT +?`,
      ...[this.cell, this.now, PAGE.rows + 1],
    );
    for (const serial of due.slice(0, PAGE.rows)) {
      this.touch(
        `UPDATE OR FAIL tidewell_events SET created = coalesce(created, time), turn = ?1, place = iif(state = 'scheduled', ?1, place),
          time = iif(state = 'scheduled', max(time, due), time),
          state = CASE WHEN keyed_by IS NULL THEN 'new' ELSE ${QUEUED} END
        WHERE serial = ?2 RETURNING key`,
        ...[++this.counter.last, serial],
      );
    }
    return due.length > PAGE.rows;
  }

  /** Gives a head to each key that has lost its own. One that has had no turn yet goes to the back of the line. */
  promote(): void {
    this.#touched.delete(null);
    if (this.#touched.size === 0) return;
    this.database.run(
      `UPDATE OR FAIL tidewell_events
      SET state = CASE WHEN failures > 0 AND due > ?1 THEN 'retrying' ELSE 'waiting' END, is_head = 1,
        turn = coalesce(turn, ?2)
      WHERE serial IN (
        SELECT (SELECT serial FROM tidewell_events INDEXED BY tidewell_events_blocked
          WHERE cell = ?3 AND key = touched.value AND state = 'blocked' ORDER BY place LIMIT 1)
        FROM json_each(?4) touched
        WHERE NOT EXISTS (SELECT 1 FROM tidewell_events INDEXED BY tidewell_events_heads
          WHERE cell = ?3 AND key = touched.value AND is_head))`,
      ...[this.now, this.counter.last, this.cell, JSON.stringify([...this.#touched])],
    );
    this.#touched.clear();
  }

  /** The place of the first event that has no key yet. It may be of any key, so nothing behind it may run. */
  get barrier(): number | undefined {
    return this.#isEmpty ? undefined : this.database.value(
      "SELECT place FROM tidewell_events INDEXED BY tidewell_events_listed WHERE cell = ? AND state = 'new' LIMIT 1",
      this.cell,
    );
  }

  get isEmpty(): boolean {
    return this.#isEmpty;
  }

  get hasWaiting(): boolean {
    return this.#has("waiting", "state = 'waiting'");
  }

  /** Claims the heads that are next, and fills the rest of the limit evenly with the events behind them. */
  claim(
    worker: number,
    limit: Limit,
    before: number,
    reserved: ReadonlyArray<string>,
    onlyHeads: boolean,
  ): ClaimedEvent[] {
    if (this.#isEmpty) return [];
    const { database, cell } = this;
    type Found = Pick<ClaimedEvent, "serial" | "key" | "size">;
    const found = database.all<Found>(
      `SELECT serial, key, size FROM tidewell_events INDEXED BY tidewell_events_waiting
      WHERE cell = ? AND state = 'waiting' AND place < ? AND (key IS NULL OR key NOT IN ${LIST})
      ORDER BY priority DESC, turn, place LIMIT +?`,
      ...[cell, before, JSON.stringify(reserved), limit.rows],
    );
    if (found.length === 0) return [];
    const keys = found.flatMap(({ key }) => key ?? []);
    const share = onlyHeads ? 0 : Math.floor((limit.rows - found.length) / keys.length);
    for (const key of share > 0 && this.#has("blocked", "state = 'blocked'") ? keys : []) {
      found.push(...database.all<Found>(
        `SELECT serial, key, size FROM tidewell_events INDEXED BY tidewell_events_blocked
        WHERE cell = ? AND key = ? AND state = 'blocked' AND place < ? ORDER BY place LIMIT +?`,
        ...[cell, key, before, share],
      ));
    }
    const list = JSON.stringify(within(found, limit.bytes).map(({ serial }) => serial));
    const sql =
      `UPDATE OR FAIL tidewell_events SET state = 'running', owner = ?, turn = coalesce(turn, place) WHERE serial IN ${LIST}`;
    database.run(sql, worker, list);
    return database.all(
      `SELECT serial, events.key, keyed_by AS keyedBy, name, events.id, priority, size, time, failures, starts, data
      FROM json_each(?) claimed CROSS JOIN tidewell_events events ON serial = claimed.value`,
      list,
    );
  }

  /**
   * Adds events, whose serials follow `counter.last`. With `isBehind`, timers are still due, and the events are
   * scheduled behind them. `expired` is the time up to which ids are forgotten.
   */
  add(
    events: ReadonlyArray<NewEvent>,
    keyedBy: number | null,
    { isBehind, expired }: { isBehind: boolean; expired: number },
    offer: Offer | undefined,
  ): Admission[] {
    if (events.length === 0) return [];
    const { cell, now } = this;
    const ids = this.#knownIds(events, expired);
    const lanes = this.#lanesOf(keyedBy === null || this.#isEmpty ? [] : events, offer);
    const mustSchedule = isBehind || events.some(({ due }) => due! <= now);
    const claimed: SQLInputValue[] = [];
    const others: SQLInputValue[] = [];
    const deaths: Setback[] = [];
    const counts = { queued: { events: 0, bytes: 0 }, scheduled: { events: 0, bytes: 0 } };
    const admissions = events.map((event, index): Admission => {
      const { id, death } = event;
      const key = keyedBy === 0 ? null : event.key;
      const serial = this.counter.last + 1 + index;
      if (id !== undefined && ids.size === ids.add(id).size) return "repeat";
      let state: EventState = "new";
      if (death !== undefined) {
        deaths.push({ ...death, serial, state: "dead" });
      } else if (event.due !== undefined || mustSchedule) {
        state = "scheduled";
      } else if (keyedBy !== null) {
        const lane = lanes.get(key);
        const isClaimed = offer !== undefined && offer.rows > 0 && lane !== "taken" && !offer.othersReserve.has(key!);
        if (isClaimed) offer.rows--;
        if (isClaimed && lane === undefined && event.mayBypass) return "bypassed";
        state = isClaimed ? "running" : lane === undefined || key === null ? "waiting" : "blocked";
        lanes.set(key, isClaimed ? "own" : "taken");
      }
      const due = state === "scheduled" ? event.due ?? now : null;
      const { name = null, size, data, priority = 0, repeat = null, parent } = event;
      const isUsual = state === "running" && priority === 0 && !(name ?? repeat ?? parent);
      const caller = parent ? JSON.stringify(parent) : null;
      if (isUsual) claimed.push(serial, key, id ?? null, size, data);
      else others.push(serial, state, key, id ?? null, name, size, due, data, priority, repeat, caller);
      const count = counts[due === null ? "queued" : "scheduled"];
      count.events++;
      count.bytes += size;
      return state === "running" ? "claimed" : "stored";
    });
    if (claimed.length + others.length === 0) return admissions;
    ADD_CLAIMED.run(this.database, [cell, keyedBy, now, keyedBy], claimed);
    ADD.run(this.database, [cell, keyedBy, now, keyedBy], others);
    this.counter.last += events.length;
    this.#isEmpty = false;
    for (const counter of ["queued", "scheduled"] as const) {
      if (counts[counter].events > 0) this.#count(counter, counts[counter].events, counts[counter].bytes);
    }
    for (const death of deaths) this.setBack(death);
    return admissions;
  }

  /** Removes a page of the events that are done and need not be remembered. */
  prune(expired: number, count: number, done: number): void {
    const oldest =
      "SELECT serial FROM tidewell_events INDEXED BY tidewell_events_done WHERE cell = ? AND state = 'done'";
    const remove = (condition: string, ...values: number[]): number =>
      this.remove("done", `serial IN (${oldest} ${condition})`, this.cell, ...values);
    const left = done - remove("AND ended <= ? LIMIT +?", expired, 2 * PAGE.rows);
    if (left > count) remove("LIMIT +?", Math.min(left - count, 2 * PAGE.rows));
  }

  /** A page of the events that are `new`, or else of the timers without a key, or during a rekeying of all that are open between two serials. */
  unkeyed(rekeying: readonly [after: number, until: number] | undefined): Report["unkeyed"] {
    if (this.#isEmpty) return [];
    const from = rekeying !== undefined
      ? "NOT INDEXED WHERE cell = ? AND serial > ? AND serial <= ? AND state NOT IN ('done', 'dead') ORDER BY serial"
      : this.barrier !== undefined
      ? "INDEXED BY tidewell_events_listed WHERE cell = ? AND state = 'new' ORDER BY place"
      : `INDEXED BY tidewell_events_unkeyed WHERE cell = ? AND ${IS_UNKEYED_TIMER}`;
    const values = [this.cell, ...rekeying ?? []];
    const sizes = this.database.all<{ size: number }>(
      `SELECT size FROM tidewell_events ${from} LIMIT +?`,
      ...values,
      PAGE.rows,
    );
    const rows = within(sizes, PAGE.bytes).length;
    return rows === 0
      ? []
      : this.database.all(`SELECT serial, key, data FROM tidewell_events ${from} LIMIT +?`, ...values, rows);
  }

  #knownIds(events: ReadonlyArray<NewEvent>, expired: number): Set<string> {
    const ids = events.flatMap(({ id }) => id ?? []);
    return new Set(
      ids.length === 0 ? [] : this.database.column<string>(
        `SELECT id FROM tidewell_events INDEXED BY tidewell_events_by_id
      WHERE cell = ? AND id IN ${LIST} AND is_claimed AND (state <> 'done' OR ended > ?)`,
        ...[this.cell, JSON.stringify(ids), expired],
      ),
    );
  }

  /** The keys of these events that have rows: `own` if the offer's worker runs them all. No key counts as one too. */
  #lanesOf(events: ReadonlyArray<NewEvent>, offer: Offer | undefined): Map<string | null, "own" | "taken"> {
    const lanes = new Map<string | null, "own" | "taken">();
    const keys = new Set(events.map(({ key }) => key));
    if (keys.delete(null) && this.#has("listed", "state = 'running'")) lanes.set(null, "own");
    if (keys.size === 0) return lanes;
    const found = this.database.all<{ key: string; isOwn: number }>(
      `SELECT key, min(owner IS ?1) AND NOT EXISTS (SELECT 1 FROM tidewell_events INDEXED BY tidewell_events_blocked
        WHERE cell = ?2 AND key = heads.key AND state = 'blocked') AS isOwn
      FROM tidewell_events heads INDEXED BY tidewell_events_heads
      WHERE cell = ?2 AND key IN (SELECT value FROM json_each(?3)) AND is_head GROUP BY key`,
      ...[offer?.worker ?? 0, this.cell, JSON.stringify([...keys])],
    );
    for (const { key, isOwn } of found) lanes.set(key, isOwn ? "own" : "taken");
    return lanes;
  }

  #has(index: string, condition: string): boolean {
    const sql =
      `SELECT 1 FROM tidewell_events INDEXED BY tidewell_events_${index} WHERE cell = ? AND ${condition} LIMIT 1`;
    return !this.#isEmpty && this.database.get(sql, this.cell) !== undefined;
  }

  /** Removes events in any state. It costs more for each than `remove`. */
  #removeFew(where: string, ...values: SQLInputValue[]): void {
    const sql = `DELETE FROM tidewell_events ${where} RETURNING ${counterOf("state")} AS counter, serial, size, key`;
    type Removed = Pick<ClaimedEvent, "serial" | "size" | "key"> & { counter: Counter };
    for (const { counter, serial, size, key } of this.database.all<Removed>(sql, ...values)) {
      this.#removeHistory(serial);
      this.#count(counter, -1, -size);
      if (counter !== "scheduled") this.#touched.add(key);
    }
  }

  /** It is `null` if the condition picks no event. */
  #bytesOf(condition: string, values: SQLInputValue[]): number | null {
    return this.database.value<number>(`SELECT sum(size) FROM tidewell_events WHERE ${condition}`, ...values) ?? null;
  }

  #removeHistory(run: number): void {
    this.database.run("DELETE FROM tidewell_history WHERE cell = ? AND run = ?", this.cell, run);
  }

  #count(counter: Counter, events: number, bytes: number): void {
    this.database.run(
      `INSERT INTO tidewell_counts VALUES (?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET events = events + excluded.events, bytes = bytes + excluded.bytes`,
      ...[this.cell, counter, events, bytes],
    );
  }
}
