/** The inbox, into which a user's own transaction writes. That takes no lock, so it holds nothing up while it is open. */
import { LARGEST_EVENT, PAGE } from "../session.ts";
import { Routine, Subroutine, within } from "./routine.ts";
import { CHANNEL } from "./signals.ts";

/** A statement that wakes the workers of a cell when the transaction commits. */
const wake = (name: string): string =>
  `PERFORM pg_notify('${CHANNEL}' || session, '') FROM workers WHERE workers.cell = (SELECT cells.id FROM cells WHERE name = ${name});`;

/** Takes `cell`, and the fields of an `InboxEvent`. */
export const ENQUEUE: Routine<null> = new Routine(
  "enqueue",
  `BEGIN
    INSERT INTO inbox (cell, id, due, priority, data)
      SELECT * FROM jsonb_to_record(args) AS (cell text, id text, due bigint, priority integer, data text);
    ${wake("args->>'cell'")}
    RETURN NULL;
  END`,
);

/** The function for other languages and triggers. Its name and its arguments never change. */
export function emitFunction(schema: string): string {
  return `CREATE OR REPLACE FUNCTION "${schema}".emit(cell text, topic text, payload json DEFAULT NULL,
    id text DEFAULT NULL, at timestamptz DEFAULT NULL, priority integer DEFAULT 0)
  RETURNS void LANGUAGE plpgsql SET search_path = "${schema}", pg_temp AS $routine$ BEGIN
    IF coalesce(cell, '') = '' OR coalesce(topic, '') = '' THEN RAISE 'An emit needs a cell and a topic'; END IF;
    IF length(id) NOT BETWEEN 1 AND 256 THEN RAISE 'The id of an emit has 1 to 256 characters'; END IF;
    IF length(payload::text) > ${LARGEST_EVENT} THEN RAISE 'The payload of an emit has at most 8 Mi characters'; END IF;
    IF NOT isfinite(at) THEN RAISE 'The time of an emit must be finite'; END IF;
    INSERT INTO inbox (cell, id, due, priority, data) VALUES (to_json(cell), to_json(id), 1000 * extract(epoch FROM at), priority,
      json_build_object('v', 2, 'id', coalesce(id, gen_random_uuid()::text), 'topic', topic, 'json', payload::text));
    ${wake("to_json(emit.cell)::text")}
  END $routine$;`;
}

/** Takes a page of events out of a cell's inbox, as a list of `NewEvent`. */
export const TAKE_INBOX: Subroutine = new Subroutine(
  "take_inbox",
  "(wanted text, OUT events jsonb)",
  `DECLARE serials bigint[] := ARRAY(SELECT serial FROM (${
    within(
      PAGE.bytes,
      `SELECT serial, octet_length(data) AS size FROM inbox WHERE cell = wanted ORDER BY serial LIMIT ${PAGE.rows}`,
    )
  }) page);
  BEGIN
    IF serials = '{}' THEN RETURN; END IF;
    WITH taken AS (
      DELETE FROM inbox WHERE cell = wanted AND serial <= serials[cardinality(serials)] AND serial + 0 = ANY (serials)
      RETURNING serial, id, due, priority, data, octet_length(data) AS size)
    SELECT jsonb_strip_nulls(jsonb_agg(taken ORDER BY serial)) INTO events FROM taken;
  END`,
);
