/** One transaction on the tables of cells: their rows, who works on them, and whom to wake afterwards. */
import process from "node:process";
import type { CellStatus } from "../changes.ts";
import { StoreLocked } from "../errors.ts";
import { IS_TIMED } from "../event_states.ts";
import type { Database } from "./database.ts";
import { Queue } from "./queue.ts";

/** A row of `tidewell_cells`. What a transaction changes in it is written at the end. */
export interface CellRow {
  readonly id: number;
  readonly name: string;
  subscribers: string;
  holder: number | null;
  joins: number;
  keying: number;
  rekey_after: number | null;
  rekey_until: number | null;
  witness: string | null;
  is_paused: number;
  /** It is `null` while limited events are being woken. */
  limit_code: number | null;
  is_keyless: number;
  is_workflow: number;
  ids_within: number;
}

const CHANGING = [
  "subscribers",
  "holder",
  "joins",
  "keying",
  "rekey_after",
  "rekey_until",
  "witness",
  "is_paused",
  "limit_code",
  "is_keyless",
  "is_workflow",
  "ids_within",
] as const;

const UPDATE_CELL = `UPDATE tidewell_cells SET ${CHANGING.map((column) => `${column} = ?`)} WHERE id = ?`;

const EVENTS = "FROM tidewell_events INDEXED BY tidewell_events";
const STATUS =
  `SELECT count(*) AS workers, coalesce(max(iif(key_code IS NULL, NULL, id)), 0) AS youngest, key_code AS keyCode,
    (SELECT json_group_object(counter, json_object('events', events, 'bytes', bytes))
      FROM tidewell_counts WHERE cell = ?1 AND events > 0) AS counts,
    (SELECT min(due) FROM (
      SELECT (SELECT due ${EVENTS}_timed WHERE cell = ?1 AND ${IS_TIMED} LIMIT 1) AS due
      UNION ALL SELECT (SELECT min(until) FROM tidewell_permits WHERE cell = ?1)
        WHERE EXISTS (SELECT 1 ${EVENTS}_limited WHERE cell = ?1 AND state = 'limited'))) AS nextDue,
    (SELECT time ${EVENTS}_waiting WHERE cell = ?1 AND state = 'waiting' LIMIT 1) AS waiting,
    (SELECT time ${EVENTS}_listed WHERE cell = ?1 AND state = 'retrying' LIMIT 1) AS retrying
  FROM tidewell_workers WHERE cell = ?1`;

interface StatusRow extends Pick<CellStatus, "nextDue" | "workers" | "youngest" | "keyCode"> {
  readonly counts: string;
  readonly waiting: number | null;
  readonly retrying: number | null;
}

export class Transaction {
  /** The last serial, place or number of a worker that was given out. */
  readonly counter: { last: number };
  /** The sessions to tell after the commit. */
  readonly signalled: Set<string> = new Set();
  readonly #firstLast: number;
  readonly #cells = new Map<string, readonly [now: CellRow, before: CellRow]>();

  constructor(readonly database: Database, readonly session: string, readonly now: number) {
    this.#firstLast = database.recall<{ last: number }>("SELECT last FROM tidewell_format")!.last;
    this.counter = { last: this.#firstLast };
  }

  /** Returns a cell's row, which is made if it is new. */
  cellNamed(name: string): CellRow {
    const { database } = this;
    if (!this.#cells.has(name)) {
      let row = database.recall<CellRow>("SELECT * FROM tidewell_cells WHERE name = ?", name);
      if (row === undefined) {
        row = database.get<CellRow>("INSERT INTO tidewell_cells (name) VALUES (?) RETURNING *", name)!;
        for (const session of database.listeners.keys()) this.signalled.add(session);
      }
      this.#cells.set(name, [{ ...row }, row]);
    }
    return this.#cells.get(name)![0];
  }

  queueOf(name: string): Queue {
    return new Queue(this.database, this.cellNamed(name).id, this.counter, this.now);
  }

  /** Notes the session, and the serial of its latest commit. */
  renew(expires: number | null, serial = 0): void {
    this.database.run(
      `INSERT INTO tidewell_sessions VALUES (?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET serial = max(serial, excluded.serial), expires = excluded.expires`,
      ...[this.session, serial, this.database.file?.slot ?? 0, process.pid, expires],
    );
  }

  /** A cell's workers, with the processes that they are in. */
  workersOf(cell: number): Array<{ id: number; session: string; slot: number; pid: number }> {
    return this.database.all(
      `SELECT workers.id, session, slot, pid
      FROM tidewell_workers workers JOIN tidewell_sessions sessions ON sessions.id = session WHERE cell = ?`,
      cell,
    );
  }

  /** Adds a worker, or makes a stale one whole again. In a file, a cell has one at a time. It throws `StoreLocked`. */
  addWorker(cell: CellRow, worker: number, isNew: boolean): void {
    const { database, database: { file } } = this;
    for (const { session, slot, pid } of this.workersOf(cell.id).filter(({ id }) => id !== worker)) {
      // One of this session is left from a start that has failed.
      if (session === this.session) this.removeWorkers("session = ? AND cell = ?", false, session, cell.id);
      else if (file === undefined) continue;
      else if (database.listeners.has(session)) {
        throw new StoreLocked(database.name, `another cell ${cell.name} of this process`);
      } else if (!isNew || database.isAlive(session, slot)) {
        throw new StoreLocked(database.name, `process ${pid}, which runs ${cell.name}`);
      } else this.removeSession(session, true);
    }
    database.run(
      `REPLACE INTO tidewell_workers (id, cell, session, cancelled)
      VALUES (?1, ?, ?, (SELECT cancelled FROM tidewell_workers WHERE id = ?1))`,
      ...[worker, cell.id, this.session],
    );
    cell.joins++;
  }

  /** Ends the workers that a condition picks, and gives back what they had. */
  removeWorkers(condition: string, isEviction: boolean, ...values: Array<string | number>): void {
    const { database } = this;
    const sql = `DELETE FROM tidewell_workers WHERE ${condition}
      RETURNING id, (SELECT name FROM tidewell_cells cells WHERE cells.id = cell) AS name`;
    for (const { id, name } of database.all<{ id: number; name: string }>(sql, ...values)) {
      const cell = this.cellNamed(name);
      const queue = this.queueOf(name);
      queue.releaseAll(id, isEviction);
      queue.promote();
      database.run("UPDATE tidewell_outbox SET owner = NULL WHERE cell = ? AND owner = ?", cell.id, id);
      if (cell.holder === id) cell.holder = null;
      this.signalAll(cell.id);
    }
  }

  removeSession(session: string, isEviction: boolean): void {
    this.removeWorkers("session = ?", isEviction, session);
    this.database.run("DELETE FROM tidewell_replies WHERE session = ?", session);
    this.database.run("DELETE FROM tidewell_sessions WHERE id = ?", session);
  }

  /** Removes the rows that dead processes have left, if they had no worker. */
  sweepSessions(): void {
    const { database, database: { file } } = this;
    const sql = "SELECT id, slot FROM tidewell_sessions WHERE id NOT IN (SELECT session FROM tidewell_workers)";
    for (const { id, slot } of file ? database.all<{ id: string; slot: number }>(sql) : []) {
      if (!database.isAlive(id, slot)) this.removeSession(id, true);
    }
  }

  signal(worker: number): void {
    this.#signal("id = ?", worker);
  }

  signalAll(cell: number, except = 0): void {
    this.#signal("cell = ? AND id <> ?", cell, except);
  }

  /** Wakes two workers that have room, in case one has died. Each wakes more if it leaves work behind. */
  signalIdle(cell: number, except: number): void {
    this.#signal(
      "id IN (SELECT id FROM tidewell_workers WHERE cell = ? AND id <> ? AND is_idle LIMIT 2)",
      cell,
      except,
    );
  }

  /** `keying` is the one that the caller has seen. */
  statusOf({ id, holder, joins, keying, witness, is_paused }: CellRow, seen: number | null): CellStatus {
    const { counts, nextDue, waiting, retrying, workers, youngest, keyCode } = this.database.recall<StatusRow>(
      STATUS,
      id,
    )!;
    return {
      counts: JSON.parse(counts),
      nextDue,
      oldest: waiting === null ? retrying : Math.min(waiting, retrying ?? waiting),
      isPaused: is_paused > 0,
      workers,
      youngest,
      keyCode,
      holder,
      joins,
      keying,
      witness: seen === keying ? null : JSON.parse(witness ?? "null"),
    };
  }

  /** Writes the counter and the cells, if they have changed. */
  flush(): void {
    const { database, counter: { last } } = this;
    if (last !== this.#firstLast) database.run("UPDATE tidewell_format SET last = ?", last);
    for (const [cell, before] of this.#cells.values()) {
      if (CHANGING.every((column) => cell[column] === before[column])) continue;
      database.run(UPDATE_CELL, ...CHANGING.map((column) => cell[column]), cell.id);
    }
  }

  #signal(condition: string, ...values: number[]): void {
    const sql = `UPDATE tidewell_workers SET is_signalled = 1, is_idle = 0 WHERE ${condition} RETURNING session`;
    for (const session of this.database.column<string>(sql, ...values)) this.signalled.add(session);
  }
}
