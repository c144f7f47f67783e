/**
 * A cell's counters are the sums of its rows in `usage`. Each session adds to a row of its own, so that commits of
 * different processes never wait for each other here.
 */

/** An expression for the `Usage` of a cell. */
export function usageOf(cell: string): string {
  return `(SELECT json_build_object('events', coalesce(sum(events), 0), 'timers', coalesce(sum(timers), 0),
    'bytes', coalesce(sum(bytes), 0), 'deadLetters', coalesce(sum(dead_letters), 0))
    FROM usage WHERE usage.cell = ${cell})`;
}

/** A statement that adds rows of `(cell, events, timers, bytes, dead_letters)` to the counters of the session `me`. */
export function addUsage(rows: string): string {
  return `INSERT INTO usage (cell, session, events, timers, bytes, dead_letters)
    SELECT cell, me, sum(events), sum(timers), sum(bytes), sum(dead_letters)
    FROM (${rows}) change (cell, events, timers, bytes, dead_letters) GROUP BY cell ORDER BY cell
    ON CONFLICT (cell, session) DO UPDATE SET events = usage.events + excluded.events,
      timers = usage.timers + excluded.timers, bytes = usage.bytes + excluded.bytes,
      dead_letters = usage.dead_letters + excluded.dead_letters;`;
}
