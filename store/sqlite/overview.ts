/** What an operator reads of a whole store, at a cost that does not grow with its events. */
import { IS_TIMED, STATES } from "../event_states.ts";
import { type CellOverview, GLANCE, MISFIT_PAUSE, MOST_CELLS } from "../session.ts";
import type { Database } from "./database.ts";
import { type CellRow, Transaction } from "./transaction.ts";

const EVENTS = "FROM tidewell_events INDEXED BY tidewell_events";

const WORKERS = `SELECT session, slot, pid, expires,
    (SELECT count(*) ${EVENTS}_listed WHERE cell = ?1 AND state = 'running' AND owner = workers.id) AS claimed
  FROM tidewell_workers workers JOIN tidewell_sessions sessions ON sessions.id = session WHERE cell = ?1`;

const LIMITED = `SELECT bucket, count(*) AS events,
    (SELECT most FROM tidewell_permits WHERE cell = ?1 AND bucket = held.bucket LIMIT 1) AS most
  FROM (SELECT bucket ${EVENTS}_limited WHERE cell = ?1 AND state = 'limited' LIMIT ${GLANCE}) held GROUP BY bucket`;

const GLANCES = `SELECT (SELECT count(*) FROM (SELECT 1 FROM tidewell_inbox WHERE cell = ? LIMIT ${GLANCE})) AS inbox,
  count(*) AS misfits FROM (SELECT state, error ${EVENTS}_timed WHERE cell = ? AND ${IS_TIMED} AND due <= ? LIMIT ${GLANCE})
  WHERE state = 'suspended' AND error IS NOT NULL`;

interface WorkerRow {
  readonly session: string;
  readonly slot: number;
  readonly pid: number;
  readonly expires: number | null;
  readonly claimed: number;
}

export function overview(database: Database, now: number, name: string | null): CellOverview[] {
  database.refresh();
  const reader = new Transaction(database, "", now);
  const sessions = new Map<string, boolean>();
  const isAlive = ({ session, slot, expires }: WorkerRow): boolean => {
    if (!sessions.has(session)) {
      sessions.set(session, expires === null ? database.isAlive(session, slot) : expires >= now);
    }
    return sessions.get(session)!;
  };
  const cells = `SELECT * FROM tidewell_cells WHERE name = coalesce(?, name) ORDER BY name LIMIT ${MOST_CELLS}`;
  return database.all<CellRow>(cells, name).map((cell) => {
    const { counts, oldest, nextDue, isPaused } = reader.statusOf(cell, cell.keying);
    const workers = database.all<WorkerRow>(WORKERS, cell.id).filter(isAlive);
    const misfitsUntil = cell.is_workflow ? now + MISFIT_PAUSE : -1;
    return {
      name: cell.name,
      counts,
      oldest,
      nextDue,
      isPaused,
      isWorkflow: cell.is_workflow > 0,
      workers: workers.map(({ pid, claimed }) => ({ process: `process ${pid}`, claimed })),
      limited: database.all(LIMITED, cell.id),
      ...database.get<{ inbox: number; misfits: number }>(GLANCES, cell.name, cell.id, misfitsUntil)!,
    };
  });
}

/** A listing reads each state from its own index, so the window ends where the first has had its `rows`. */
export function windowAfter(database: Database, name: string, after: number, rows: number): number | null {
  const cell = database.value<number>("SELECT id FROM tidewell_cells WHERE name = ?", name) ?? 0;
  const ends = STATES.flatMap((state) =>
    database.column<number>(
      `SELECT serial ${EVENTS}_by_state WHERE cell = ? AND state = ? AND state <> 'running' AND serial > ?
      ORDER BY serial LIMIT 1 OFFSET +?`,
      ...[cell, state, after, rows],
    )
  );
  return ends.length === 0 ? null : Math.min(...ends);
}
