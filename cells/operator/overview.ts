import type { CellOverview, Counter, Driver, Session } from "../../store/internal.ts";
import { decodeName, encodeName } from "../durable/formats.ts";
import type { Loan } from "../kernel/executor.ts";

/** A cell as its store has it, for all processes together. */
export interface StoredCell {
  readonly cell: string;
  readonly isWorkflow: boolean;
  readonly isPaused: boolean;
  /** The processes that run it, each with the number of events that it has claimed. */
  readonly workers: ReadonlyArray<{ readonly process: string; readonly claimed: number }>;
  /** How many events are in each state. `done` has the cancelled ones too. */
  readonly counts: Readonly<Record<"waiting" | "running" | Exclude<Counter, "queued">, number>>;
  /** For how many milliseconds its first event has waited. */
  readonly oldestAge: number | null;
  /** Whether it has events to run now, and no worker. */
  readonly lacksWorker: boolean;
  /** How many events its limits hold back, up to 1,000, and the limits that hold the most. */
  readonly limited: number;
  readonly limits: ReadonlyArray<{ readonly limit: string; readonly events: number }>;
  /** How many runs wait for other code, up to 1,000. */
  readonly misfits: number;
}

const MOST_LIMITS = 5;

/** Opens a session that neither makes nor migrates its store. The caller closes it. */
export async function attach(driver: Driver): Promise<Loan> {
  const session: Session = await (driver.attach?.() ?? driver.connect());
  return {
    driver,
    session,
    get now() {
      return Math.floor(Date.now() + session.clockOffset);
    },
  };
}

/**
 * The cells of a store by name, or one of them. What transactions have emitted to a cell that has no worker is taken in
 * first, until the `deadline`, since only then can it be counted and found.
 */
export async function cellsIn(store: Loan, deadline: number, cell?: string): Promise<StoredCell[]> {
  const look = () => store.session.overview(store.now, cell === undefined ? undefined : encodeName("cell", cell));
  let rows = await look();
  let own: Session | undefined;
  try {
    for (let serial = 1; performance.now() < deadline; serial++) {
      const unattended = rows.filter(({ inbox, workers }) => inbox > 0 && workers.length === 0);
      if (unattended.length === 0) break;
      // A borrowed session's commits are its owner's.
      own ??= (await attach(store.driver)).session;
      const cells = unattended.map(({ name }) => ({ cell: name, add: [], hasKeys: false }));
      await own.commit({ serial, now: store.now, cells, replies: [] });
      rows = await look();
    }
  } finally {
    await own?.close();
  }
  return rows.map((row) => cellOf(row, store.now));
}

function cellOf(row: CellOverview, now: number): StoredCell {
  const { isWorkflow, isPaused, workers, oldest, nextDue, misfits } = row;
  const count = (counter: Counter): number => row.counts[counter]?.events ?? 0;
  const running = workers.reduce((sum, { claimed }) => sum + claimed, 0);
  const waiting = Math.max(0, count("queued") - running) + row.inbox;
  const fullest = row.limited.toSorted((a, b) => b.events - a.events).slice(0, MOST_LIMITS);
  return {
    cell: decodeName(row.name),
    isWorkflow,
    isPaused,
    workers,
    misfits,
    counts: {
      waiting,
      running,
      retrying: count("retrying"),
      scheduled: count("scheduled"),
      suspended: count("suspended"),
      dead: count("dead"),
      done: count("done"),
    },
    oldestAge: oldest === null ? null : Math.max(0, now - oldest),
    lacksWorker: workers.length === 0 && (waiting > 0 || (nextDue ?? Infinity) <= now),
    limited: row.limited.reduce((sum, { events }) => sum + events, 0),
    limits: fullest.map(({ bucket, most, events }) => ({ limit: limitInWords(bucket, most), events })),
  };
}

/** Reads the name that `api/limits.ts` has given to a bucket. */
function limitInWords(bucket: string, most: number | null): string {
  const [, span, group] = /^\S+ (?:at once|in (\d+)) \d+(?: (.*))?$/s.exec(bucket) ?? [];
  return `${most ?? "some"} ${span ? `in ${Number(span) / 1000} s` : "at once"}${group ? ` for ${group}` : ""}`;
}
