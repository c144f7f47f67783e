import { counterOf } from "../event_states.ts";
import { UnknownVersion } from "../encoding/errors.ts";
import { VERSION } from "../session.ts";
import type { Database } from "./database.ts";
import { CELL_TABLES, RECORD_TABLES } from "./schema.ts";

/** Marks a file of format 1, which had it to itself. It spells "Tide". */
const APPLICATION_ID = 0x54696465;

/** The id in an event's data, as JSON. */
const ID = "CASE WHEN json_valid(data) THEN data -> '$.id' END";

/**
 * Every open event becomes `new`, so that a worker gives it its place among those of its key. No statement sorts, or
 * keeps a journal of its own, since either would take memory for each row.
 */
const FROM_1 = `
  ${RECORD_TABLES}
  INSERT OR FAIL INTO tidewell_records SELECT * FROM records;
  INSERT OR FAIL INTO tidewell_record_counts SELECT * FROM record_counts;

  ${CELL_TABLES}
  INSERT OR FAIL INTO tidewell_cells (id, name, joins) SELECT id, name, 1 FROM cells;
  INSERT OR FAIL INTO tidewell_states SELECT queue, key, 1, data FROM states;

  INSERT OR FAIL INTO tidewell_events (cell, state, key, place, id, name, size, time, due, failures, starts, data)
    SELECT queue, 'new', key, 0, (SELECT id FROM ids WHERE cell = queue AND id = ${ID} AND fate = 'waiting'),
      name, size, time, due, failures, starts, data
    FROM events ORDER BY queue, seq;
  INSERT OR FAIL INTO tidewell_events (cell, state, key, place, id, name, size, time, due, data)
    SELECT queue, 'scheduled', key, 0, (SELECT id FROM ids WHERE cell = queue AND id = ${ID} AND fate = 'waiting'),
      name, size, due, due, data
    FROM timers ORDER BY serial;
  INSERT OR FAIL INTO tidewell_events (cell, state, key, place, id, size, time, ended, failures, error, data)
    SELECT queue, 'dead', key, 0, id, size, time, time, attempts, reason, data FROM dead_letters ORDER BY serial;
  INSERT OR FAIL INTO tidewell_events (cell, state, place, id, size, time, ended, data)
    SELECT cell, 'done', 0, id, 0, ended, ended, '' FROM ids WHERE fate = 'done';
  UPDATE OR FAIL tidewell_events SET place = serial, is_claimed = id IS NOT NULL AND EXISTS (
    SELECT 1 FROM ids WHERE cell = tidewell_events.cell AND id = tidewell_events.id
      AND (fate = 'dead') = (tidewell_events.state = 'dead'));
  INSERT OR FAIL INTO tidewell_counts SELECT cell, ${counterOf("state")}, 1, size FROM tidewell_events WHERE true
    ON CONFLICT DO UPDATE SET events = events + 1, bytes = bytes + excluded.bytes;

  INSERT OR FAIL INTO tidewell_outbox (cell, recipient, data)
    SELECT queue, data -> fullkey, data FROM outbox, json_each(data, '$.to') ORDER BY queue, seq;
  UPDATE tidewell_format SET last = max(
    (SELECT coalesce(max(serial), 0) FROM tidewell_events), (SELECT coalesce(max(serial), 0) FROM tidewell_outbox));

  DROP TABLE owner;
  DROP TABLE cells;
  DROP TABLE events;
  DROP TABLE timers;
  DROP TABLE states;
  DROP TABLE outbox;
  DROP TABLE ids;
  DROP TABLE dead_letters;
  DROP TABLE records;
  DROP TABLE record_counts;
  PRAGMA application_id = 0;
  PRAGMA user_version = 0;`;

/** The step that leads on from each version. A file without our tables has version 0. */
const STEPS = [RECORD_TABLES + CELL_TABLES, FROM_1];

/** Returns the format of a file. It throws `UnknownVersion`. */
export function versionOf(database: Database): number {
  const version = database.get("SELECT 1 FROM sqlite_schema WHERE name = 'tidewell_format'")
    ? database.value<number>("SELECT version FROM tidewell_format")!
    : database.value("PRAGMA application_id") === APPLICATION_ID
    ? database.value<number>("PRAGMA user_version")!
    : 0;
  if (version > VERSION) throw new UnknownVersion(`store "${database.name}"`, version);
  return version;
}

/** Brings the tables up to date, inside a transaction. */
export function migrate(database: Database): void {
  for (let version = versionOf(database); version < VERSION; version = versionOf(database)) {
    database.exec(STEPS[version]);
  }
}
