/** The routines behind the dead letters of `Session`, which take that method's arguments by name, and `session`. */
import type { StoredDeadRow } from "../rows.ts";
import { arrayOf, limited, listOf, Routine, SYNC } from "./routine.ts";
import { signal } from "./signals.ts";
import { addUsage } from "./usage.ts";

const LETTERS = "dead_letters WHERE cell = (args->>'cell')::integer";
const LETTER = "serial, queue, id, key, data, size, time, attempts, reason";

export const READ_DEAD: Routine<ReadonlyArray<StoredDeadRow>> = new Routine(
  "read_dead",
  `BEGIN RETURN ${listOf(limited(LETTER, `${LETTERS} AND serial > (args->>'after')::bigint`, "serial"))}; END`,
);

export const LAST_DEAD: Routine<number> = new Routine(
  "last_dead",
  `BEGIN RETURN to_json(coalesce((SELECT serial FROM ${LETTERS} ORDER BY serial DESC LIMIT 1), 0)); END`,
);

/** A routine that removes the dead letters of a filter, and runs `statements` while they are in the array `gone`. */
function removal(name: string, statements: string): Routine<number> {
  const oldest = "serial <= (args->>'upTo')::bigint ORDER BY serial LIMIT (args->>'limit')::bigint";
  return new Routine(
    name,
    `DECLARE me uuid := args->>'session'; picked tid[]; gone dead_letters[]; letter dead_letters;
    BEGIN
      ${SYNC}
      IF args ? 'ids' THEN
        picked := ARRAY(SELECT place FROM (SELECT DISTINCT unnest(${arrayOf("ids", "text")})) asked (wanted),
          LATERAL (SELECT ctid AS place, cell, serial FROM dead_letters WHERE id = wanted OFFSET 0) named
          WHERE cell = (args->>'cell')::integer AND ${oldest});
      ELSE
        picked := ARRAY(SELECT ctid FROM ${LETTERS} AND ${oldest} FOR UPDATE);
      END IF;
      WITH removed AS (DELETE FROM dead_letters WHERE ctid = ANY (picked) RETURNING dead_letters AS whole, serial)
      SELECT ARRAY(SELECT whole FROM removed ORDER BY serial) INTO gone;
      ${statements}
      RETURN to_json(cardinality(gone));
    END`,
  );
}

const ITS_ID = "cell = letter.cell AND id = letter.id AND fate = 'dead'";

export const REDRIVE: Routine<number> = removal(
  "redrive",
  `FOREACH letter IN ARRAY gone LOOP
    INSERT INTO timers (queue, due, key, size, data) VALUES (letter.queue, 0, letter.key, letter.size, letter.data);
    UPDATE ids SET fate = 'waiting' WHERE ${ITS_ID};
  END LOOP;
  ${addUsage("SELECT cell, 1, 0, size, -1 FROM unnest(gone)")}
  ${signal("SELECT owner FROM queues WHERE id = ANY (ARRAY(SELECT queue FROM unnest(gone)))")}`,
);

export const DROP_DEAD: Routine<number> = removal(
  "drop_dead",
  `FOREACH letter IN ARRAY gone LOOP
    DELETE FROM ids WHERE ${ITS_ID};
  END LOOP;
  ${addUsage("SELECT cell, 0, 0, 0, -1 FROM unnest(gone)")}`,
);
