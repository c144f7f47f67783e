/** The histories of a workflow's runs. `../sqlite/runs.ts` explains the steps. */
import { IS_ASLEEP, MESSAGE } from "../event_states.ts";
import { LARGEST_RUN, MOST_MESSAGES, type Notified, type StoredHistory } from "../session.ts";
import { listOf, Routine, Subroutine, SYNC } from "./routine.ts";
import { CHANNEL } from "./signals.ts";
import { LOCK_CELL, SIGNAL } from "./workers.ts";

const hasMail = (run: string, id: string): string =>
  `(SELECT true FROM history WHERE run + 0 = ${run} AND id = ${id} AND cell + 0 = c) IS NOT NULL`;

/** Gives mail to a run that is open, and adds `bytes` to its size. Returns whether it has. The caller has the lock. */
export const POST: Subroutine = new Subroutine(
  "post",
  "(c integer, target bigint, sender text, body text, bytes integer, now bigint) RETURNS boolean",
  `DECLARE it record; woken uuid;
  BEGIN
    IF ${hasMail("target", "sender")} THEN RETURN false; END IF;
    UPDATE events SET mail = mail + 1, size = size + bytes, due = CASE WHEN ${IS_ASLEEP} THEN 0 ELSE due END
    WHERE cell = c AND serial = target AND state || '' NOT IN ('done', 'dead') RETURNING mail, due, owner INTO it;
    IF NOT FOUND THEN RETURN false; END IF;
    INSERT INTO history (cell, run, part, time, id, data) VALUES (c, target, -it.mail, now, sender, body);
    IF it.owner IS NOT NULL THEN
      UPDATE workers SET is_signalled = true WHERE id = it.owner AND NOT is_signalled RETURNING session INTO woken;
      IF FOUND THEN PERFORM pg_notify('${CHANNEL}' || woken, ''); END IF;
    ELSIF it.due = 0 THEN
      PERFORM ${SIGNAL}(c, NULL, false);
    END IF;
    RETURN true;
  END`,
);

export const NOTIFY: Routine<Notified> = new Routine(
  "notify",
  `DECLARE it cells := ${LOCK_CELL}(args->>'cell'); c integer := it.id; target record; sender text := args->'message'->>'id';
    body text := args->'message'->>'data';
  BEGIN
    ${SYNC}
    SELECT serial, mail, size INTO target FROM events WHERE cell + 0 = c AND id = args->>'id' AND is_claimed
    ORDER BY serial + 0 DESC LIMIT 1;
    IF NOT FOUND OR (it.joins > 0 AND NOT it.is_workflow) THEN RETURN '"unknown"'; END IF;
    IF ${hasMail("target.serial", "sender")} THEN RETURN '"repeat"'; END IF;
    IF target.size >= ${LARGEST_RUN} OR (target.mail >= ${MOST_MESSAGES} AND ${MOST_MESSAGES} <=
      (SELECT count(*) FROM history WHERE run + 0 = target.serial AND id >= '${MESSAGE}' AND cell + 0 = c))
    THEN
      RETURN '"full"';
    END IF;
    RETURN CASE WHEN ${POST}(c, target.serial, sender, body, length(body), (args->'now')::bigint) THEN '"taken"' ELSE '"unknown"' END;
  END`,
);

const OF_RUN = "FROM history WHERE cell = c AND run = it.run";

export const READ_HISTORIES: Routine<ReadonlyArray<StoredHistory>> = new Routine(
  "read_histories",
  `DECLARE c integer := (SELECT id FROM cells WHERE name = args->>'cell');
    room bigint := args->'bytes'; it record; one json; histories json[] := '{}';
  BEGIN
    FOR it IN SELECT * FROM jsonb_to_recordset(args->'runs') AS (run bigint, entries integer, mail integer) LOOP
      -- One statement, so that no entry speaks of mail that is missing.
      one := json_build_object('entries', ARRAY(SELECT data ${OF_RUN} AND part > it.entries ORDER BY part),
        'mail', ${listOf(`SELECT id, time, data ${OF_RUN} AND part < -it.mail ORDER BY part DESC`)});
      histories := histories || one;
      room := room - octet_length(one::text);
      EXIT WHEN room <= 0;
    END LOOP;
    RETURN array_to_json(histories);
  END`,
);
