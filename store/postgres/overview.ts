/** What an operator reads of a whole store, at a cost that does not grow with its events. */
import { IS_TIMED } from "../event_states.ts";
import { type CellOverview, GLANCE, MISFIT_PAUSE, MOST_CELLS } from "../session.ts";
import { listOf, Routine } from "./routine.ts";
import { STATUS } from "./workers.ts";

const WORKERS = `SELECT 'session ' || left(session::text, 8) AS process,
    (SELECT count(*) FROM events WHERE cell + 0 = it.id AND state = 'running' AND owner = workers.id) AS claimed
  FROM workers WHERE cell = it.id AND (SELECT expires > now() FROM sessions WHERE id = session)`;

const LIMITED = `SELECT bucket, count(*) AS events,
    (SELECT most FROM permits WHERE cell + 0 = it.id AND bucket = held.bucket LIMIT 1) AS most
  FROM (SELECT bucket FROM events WHERE cell + 0 = it.id AND state = 'limited' ORDER BY bucket LIMIT ${GLANCE}) held
  GROUP BY bucket`;

const MISFITS = `SELECT count(*) FROM (
    SELECT state, error FROM events WHERE it.is_workflow AND cell + 0 = it.id AND ${IS_TIMED}
      AND due <= (args->'now')::bigint + ${MISFIT_PAUSE} ORDER BY due LIMIT ${GLANCE}) soon
  WHERE state = 'suspended' AND error IS NOT NULL`;

export const OVERVIEW: Routine<ReadonlyArray<CellOverview>> = new Routine(
  "overview",
  `BEGIN RETURN ${
    listOf(`SELECT name, status->'counts' AS counts, status->'oldest' AS oldest, status->'nextDue' AS "nextDue",
        is_paused AS "isPaused", is_workflow AS "isWorkflow", ${listOf(WORKERS)} AS workers, ${
      listOf(LIMITED)
    } AS limited,
        (${MISFITS}) AS misfits, (SELECT count(*) FROM (SELECT FROM inbox WHERE cell = it.name LIMIT ${GLANCE}) page) AS inbox
      FROM cells it, ${STATUS}(it, it.keying) status WHERE name = coalesce(args->>'cell', name) ORDER BY name LIMIT ${MOST_CELLS}`)
  };
  END`,
);

export const WINDOW_AFTER: Routine<number | null> = new Routine(
  "window_after",
  `DECLARE c integer := (SELECT id FROM cells WHERE name = args->>'cell');
  BEGIN
    RETURN to_json((SELECT serial FROM events WHERE cell = c AND serial > (args->'after')::bigint
      ORDER BY serial OFFSET (args->'rows')::bigint LIMIT 1));
  END`,
);
