/**
 * The limits of one cell. `../postgres/permits.ts` takes the same steps.
 *
 * An event that gets no permit is `limited` under the bucket that was full. When a permit comes back, the bucket's next
 * event is `waiting` again, and has a *token* that keeps its place. What must hold: a bucket with a limited event has a
 * permit or a token, whose end will wake the next.
 */
import type { PermitRequest } from "../changes.ts";
import { PAGE } from "../session.ts";
import type { Database } from "./database.ts";
import { LIST } from "./queue.ts";

const LIMITED =
  "tidewell_events INDEXED BY tidewell_events_limited WHERE cell = ?1 AND bucket = ?2 AND state = 'limited'";

const STATE = "(SELECT state FROM tidewell_events WHERE serial = tidewell_permits.serial)";

export class Permits {
  /** Whether a limited event is waiting again. */
  hasWoken = false;

  constructor(readonly database: Database, readonly cell: number, readonly now: number) {}

  /** Returns the serials that have got their permits. `released` are the events that go back without having started. */
  update(worker: number, request: PermitRequest | undefined, released: ReadonlyArray<number>): number[] {
    const { database, cell, now } = this;
    if (request !== undefined) {
      const pending = `WHERE cell = ? AND until IS NULL AND serial IN ${LIST}`;
      database.run(
        `UPDATE tidewell_permits SET until = ? + span ${pending}`,
        now,
        cell,
        JSON.stringify(request.started),
      );
      database.run(`UPDATE tidewell_permits SET until = 0 ${pending}`, cell, JSON.stringify(released));
    } else if (database.get("SELECT 1 FROM tidewell_permits WHERE cell = ? LIMIT 1", cell) === undefined) {
      return [];
    }
    this.#review(request !== undefined);
    if (request === undefined || request.asks.length === 0) return [];
    const taken = new Map<string, number>();
    const granted = request.asks.filter((ask) => this.#grant(worker, ask, taken));
    this.#review(true);
    return granted.map(({ serial }) => serial);
  }

  /** Wakes a page of the limited events, whatever their buckets. Returns whether there may be more. */
  wakeAll(): boolean {
    const woken = this.database.run(
      `UPDATE tidewell_events SET state = 'waiting', bucket = NULL WHERE serial IN (
        SELECT serial FROM tidewell_events INDEXED BY tidewell_events_limited WHERE cell = ? AND state = 'limited' LIMIT +?)`,
      ...[this.cell, PAGE.rows],
    );
    return woken === PAGE.rows;
  }

  /** `taken` has the number of permits in each bucket, as far as they have been counted. */
  #grant(worker: number, { serial, buckets }: PermitRequest["asks"][number], taken: Map<string, number>): boolean {
    const { database, cell } = this;
    if (!database.get("SELECT 1 FROM tidewell_events WHERE serial = ? AND owner = ?", serial, worker)) return false;
    const sql = "UPDATE tidewell_permits SET until = 0, is_token = 1 WHERE cell = ? AND until IS NULL AND serial = ?";
    const hasToken = database.run(sql, cell, serial) > 0;
    const full = buckets.find(({ name, most }) => {
      const sql = "SELECT count(*) FROM tidewell_permits WHERE cell = ? AND bucket = ? AND is_token = 0";
      taken.set(name, taken.get(name) ?? database.value<number>(sql, cell, name)!);
      return taken.get(name)! >= most || (!hasToken && database.get(`SELECT 1 FROM ${LIMITED} LIMIT 1`, cell, name));
    });
    if (full !== undefined) {
      database.run(
        "UPDATE tidewell_events SET state = 'limited', owner = NULL, bucket = ? WHERE serial = ?",
        full.name,
        serial,
      );
      return false;
    }
    for (const { name, most, span } of buckets) {
      database.run("INSERT INTO tidewell_permits VALUES (?, ?, ?, ?, ?, NULL, 0)", cell, name, serial, most, span);
      taken.set(name, taken.get(name)! + 1);
    }
    return true;
  }

  /** Takes back the permits and tokens that have ended, and wakes as many limited events as there is room for. */
  #review(hasLimits: boolean): void {
    const { database, cell, now } = this;
    // An event whose worker has gone may have started just before.
    database.run(
      `UPDATE tidewell_permits SET until = CASE WHEN is_token OR span IS NULL THEN 0 ELSE ? + span END
      WHERE cell = ? AND until IS NULL
        AND NOT coalesce(CASE ${STATE} WHEN 'running' THEN ? OR NOT is_token WHEN 'waiting' THEN is_token END, false)`,
      ...[now, cell, Number(hasLimits)],
    );
    const ended = database.all<{ bucket: string; most: number }>(
      "DELETE FROM tidewell_permits WHERE cell = ? AND until <= ? RETURNING bucket, most",
      ...[cell, now],
    );
    for (const [bucket, most] of new Map(ended.map(({ bucket, most }) => [bucket, most]))) {
      if (database.get(`SELECT 1 FROM ${LIMITED} LIMIT 1`, cell, bucket) === undefined) continue;
      const held = database.value<number>(
        "SELECT count(*) FROM tidewell_permits WHERE cell = ? AND bucket = ?",
        cell,
        bucket,
      )!;
      const woken = database.column<number>(
        `UPDATE tidewell_events SET state = 'waiting', bucket = NULL
        WHERE serial IN (SELECT serial FROM ${LIMITED} ORDER BY priority DESC, place LIMIT +?3) RETURNING serial`,
        ...[cell, bucket, Math.max(0, most - held)],
      );
      for (const serial of woken) {
        database.run("INSERT INTO tidewell_permits VALUES (?, ?, ?, ?, NULL, NULL, 1)", cell, bucket, serial, most);
      }
      this.hasWoken ||= woken.length > 0;
    }
  }
}
