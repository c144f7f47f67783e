/** The step from format 1 to format 2. It moves the rows page by page, so that any process can go on after a kill. */
import { Routine, Subroutine, SYNC } from "./routine.ts";
import { CELL_TABLES } from "./schema.ts";

/** The tables of format 1 that have rows to move. */
const MOVED = ["events", "timers", "dead_letters", "ids", "outbox", "states"];

/**
 * Puts the old tables aside, and makes the new. A process of format 1 begins each commit in `commits`, so this waits
 * for those under way, and from then on that process confirms nothing.
 */
export const FROM_1: string = `
  LOCK TABLE commits;
  DROP TABLE commits, sessions, queues, replies;
  DROP TABLE usage CASCADE;
  ${
  MOVED.map((table) =>
    `ALTER TABLE ${table} RENAME TO old_${table}; ALTER INDEX ${table}_pkey RENAME TO old_${table}_pkey;`
  ).join("")
}
  DROP INDEX events_by_key, events_by_name;
  ALTER TABLE cells RENAME TO old_cells;
  ALTER INDEX cells_pkey RENAME TO old_cells_pkey;
  ${CELL_TABLES}
  INSERT INTO cells (id, name, joins) SELECT id, name, 1 FROM old_cells;
  DROP TABLE old_cells;
  PERFORM setval(pg_get_serial_sequence('cells', 'id'), coalesce(max(id), 0) + 1, false) FROM cells;
  UPDATE format SET version = 2;`;

/** Which of its cell's 16 queues format 1 gave a key: a hash over its UTF-16 code units. */
export const OLD_QUEUE: Subroutine = new Subroutine(
  "old_queue",
  "(key text) RETURNS integer",
  `DECLARE hash numeric := 0; point integer; unit integer;
  BEGIN
    FOR point IN SELECT ascii(letter) FROM regexp_split_to_table(key, '') letter LOOP
      FOREACH unit IN ARRAY CASE WHEN point < 65536 THEN ARRAY[point]
        ELSE ARRAY[55296 + (point - 65536) / 1024, 56320 + (point - 65536) % 1024] END
      LOOP
        hash := (hash::bigint # unit)::numeric * 2654435761 % 4294967296;
      END LOOP;
    END LOOP;
    RETURN hash::bigint / 268435456;
  END`,
);

/** The id in an event's data, as JSON. The server's own parser would refuse a payload that has `\\u0000`. */
const ID = String.raw`substring(data FROM '^\{"v":1,"id":("(?:[^"\\]|\\.)*")')`;

/** A statement's start, which takes the first rows of the cell `c` from an old table as `page`, numbered by `n`. */
const page = (table: string, where: string, order: string): string =>
  `WITH taken AS (DELETE FROM old_${table} WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM old_${table} WHERE ${where} ORDER BY ${order} LIMIT 5000)) RETURNING *),
    page AS (SELECT *, row_number() OVER (ORDER BY ${order}) AS n FROM taken)`;

const OF_CELL = "queue BETWEEN 16 * c AND 16 * c + 15";

const CLAIMED_ID = `(SELECT id FROM old_ids WHERE cell = c AND id = ${ID} COLLATE "C" AND fate = 'waiting')`;

/** Moves one page of each table of one cell. Returns whether there may be more. */
export const MOVE_ROWS: Routine<boolean> = new Routine(
  "move_rows",
  `DECLARE it cells; c integer; moved bigint; stray record; kept text;
  BEGIN
    ${SYNC}
    SET LOCAL lock_timeout = 0;
    PERFORM FROM format FOR UPDATE;
    IF to_regclass('old_states') IS NULL THEN RETURN 'false'; END IF;

    FOR it IN SELECT * FROM cells ORDER BY id LOOP
      c := it.id;
      -- Every open event becomes new, so that a worker gives it its place among those of its key.
      ${page("events", OF_CELL, "queue, seq")}
      INSERT INTO events (serial, place, cell, state, key, id, is_claimed, name, size, time, due, failures, starts, data)
      SELECT it.last + n, it.last + n, c, 'new', key, id, id IS NOT NULL, name, size, time, due, failures, starts, data
      FROM page, LATERAL (SELECT ${CLAIMED_ID} OFFSET 0) claimed (id);
      IF NOT FOUND THEN
        ${page("timers", OF_CELL, "queue, due, serial")}
        INSERT INTO events (serial, place, cell, state, key, id, is_claimed, name, size, time, due, data)
        SELECT it.last + n, it.last + n, c, 'scheduled', key, id, id IS NOT NULL, name, size, due, due, data
        FROM page, LATERAL (SELECT ${CLAIMED_ID} OFFSET 0) claimed (id);
      END IF;
      IF NOT FOUND THEN
        ${page("dead_letters", "cell = c", "serial")}
        INSERT INTO events (serial, place, cell, state, key, id, is_claimed, size, time, ended, failures, error, data)
        SELECT it.last + n, it.last + n, c, 'dead', key, id,
          (SELECT fate FROM old_ids WHERE cell = c AND id = page.id) IS NOT DISTINCT FROM 'dead',
          size, time, time, attempts, reason, data
        FROM page;
      END IF;
      IF NOT FOUND THEN
        ${page("ids", "cell = c AND ended IS NOT NULL", "ended")}
        INSERT INTO events (serial, place, cell, state, id, is_claimed, size, time, ended, data)
        SELECT it.last + n, it.last + n, c, 'done', id, true, 0, ended, ended, '' FROM page;
      END IF;
      IF NOT FOUND THEN
        ${page("outbox", OF_CELL, "queue, seq")}
        INSERT INTO outbox (serial, cell, recipient, data)
        SELECT it.last + row_number() OVER (ORDER BY n), c, recipient[1], data FROM page, regexp_matches(
          substring(data FROM '${String.raw`,"to":\[((?:"(?:[^"\\]|\\.)*",?)*)\]\}$`}'), '${String
    .raw`"(?:[^"\\]|\\.)*"`}', 'g') recipient;
      END IF;
      GET DIAGNOSTICS moved = ROW_COUNT;

      IF moved = 0 THEN
        -- Format 1 could hold several states for one key. The one at the key's own queue counts.
        FOR stray IN ${page("states", OF_CELL, "queue, key")},
          placed AS (INSERT INTO states SELECT 1, c, key, data FROM page ORDER BY n ON CONFLICT DO NOTHING RETURNING key, data)
          SELECT *, (key, data) IN (SELECT key, data FROM placed) AS is_placed FROM page
        LOOP
          moved := moved + 1;
          CONTINUE WHEN stray.is_placed;
          IF stray.queue % 16 = ${OLD_QUEUE}(stray.key) THEN
            SELECT data INTO kept FROM states WHERE cell = c AND key = stray.key;
            UPDATE states SET data = stray.data WHERE cell = c AND key = stray.key;
            stray.data := kept;
          END IF;
          kept := format('{"v":1,"id":"state-%s","topic":"stray state!","payload":{"key":%s,"saved":%s}}',
            it.last + moved, coalesce(nullif(stray.key, ''), 'null'), stray.data);
          INSERT INTO events (serial, place, cell, state, id, size, time, ended, error, data)
          SELECT it.last + moved, it.last + moved, c, 'dead', format('"state-%s"', it.last + moved), octet_length(kept),
            clock, clock, '{"v":1,"value":"An earlier release had stored a second state for this key"}', kept
          FROM (SELECT (1000 * extract(epoch FROM now()))::bigint) present (clock);
          INSERT INTO outbox (serial, cell, recipient, data) SELECT serial, c, '',
            json_build_object('v', 1, 'event', data, 'reason', error, 'attempts', 0)
          FROM events WHERE cell = c AND serial = it.last + moved;
        END LOOP;
      END IF;

      IF moved > 0 THEN
        UPDATE cells SET last = last + moved WHERE id = c;
        RETURN 'true';
      END IF;
    END LOOP;

    DROP TABLE ${MOVED.map((table) => `old_${table}`)} CASCADE;
    RETURN 'false';
  END`,
);
