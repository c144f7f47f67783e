import type { CellChanges, Changes, CommitResult, InboxEvent, Limit, Mail, StoredState, Work } from "../changes.ts";
import { StoreLocked, StoreUnavailable } from "../errors.ts";
import type { Action, DeadEvent, DeadFilter, EventFilter, EventRow, Joined, KnownHistory } from "../session.ts";
import type {
  CellOverview,
  KnownState,
  Notified,
  Poll,
  PollRequest,
  Reservation,
  Session,
  StoredHistory,
} from "../session.ts";
import { columnsOf, COMMIT } from "./commit.ts";
import type { Database } from "./database.ts";
import type { Endpoint } from "./endpoint.ts";
import { ENQUEUE } from "./inbox.ts";
import { OVERVIEW, WINDOW_AFTER } from "./overview.ts";
import { CONTROL, LIST_DEAD, LIST_EVENTS, READ_STATES, REDIRECT, REMOVE_DEAD, SET_PAUSED } from "./queries.ts";
import { PostgresRecords } from "./records.ts";
import type { Routine } from "./routine.ts";
import { NOTIFY, READ_HISTORIES } from "./runs.ts";
import { Signals } from "./signals.ts";
import { JOIN, LEAVE, POLL, RESERVE } from "./workers.ts";

/** For how many milliseconds a close waits for the server. If that is too short, the lease runs out by itself. */
const CLOSE_TIMEOUT = 2000;

/** A session on a schema that other processes share. */
export class PostgresSession implements Session {
  readonly address: string = crypto.randomUUID();
  readonly hasOtherWriters = true;
  readonly records: PostgresRecords;
  /** The cells of its workers. */
  readonly #cells = new Map<number, string>();
  readonly #signals: Signals;
  #hasRow = false;
  /** Whether a commit has gone unanswered, and so may still be on its way to the server. */
  #hasStrayCommit = false;
  #closed: Promise<void> | undefined;

  /** `direct` is where to listen, if the database is behind a pooler. */
  constructor(readonly database: Database, readonly lease: number, direct: Endpoint | undefined) {
    this.records = new PostgresRecords(database);
    this.#signals = new Signals(direct ?? database.endpoint, direct !== undefined, this.address);
  }

  get clockOffset(): number {
    return this.database.clockOffset;
  }

  get hearsSignals(): boolean {
    return this.#signals.isListening;
  }

  onSignal(listener: () => void): void {
    this.#signals.listeners.push(listener);
  }

  async commit(changes: Changes): Promise<CommitResult> {
    const hasResults = changes.replies.length > 0 || changes.cells.some(({ work }) => work && hasResultsIn(work));
    const cells = changes.cells.map((it) => {
      const work = it.work && { ...it.work, states: columnsOf(it.work.states) };
      return { ...it, work, hasOnlyStates: hasOnlyStates(it) || undefined };
    });
    try {
      return await this.#callAsSession(COMMIT, { ...changes, cells, hasResults });
    } catch (error) {
      if (error instanceof StoreUnavailable) this.#hasStrayCommit = true;
      throw error;
    }
  }

  statementFor(cell: string, event: InboxEvent): [string, string[]] {
    const { schema } = this.database;
    // As text, so that no driver encodes it a second time.
    return [`SELECT "${schema}".${ENQUEUE.nameIn(schema)}($1::text::jsonb)`, [JSON.stringify({ cell, ...event })]];
  }

  listEvents(
    cell: string,
    filter: EventFilter,
    after: number,
    limit: Limit,
    now: number,
  ): Promise<ReadonlyArray<EventRow>> {
    return this.database.call(LIST_EVENTS, { cell, ...filter, after, limit, now });
  }

  windowAfter(cell: string, after: number, rows: number): Promise<number | null> {
    return this.database.call(WINDOW_AFTER, { cell, after, rows });
  }

  overview(now: number, cell?: string): Promise<ReadonlyArray<CellOverview>> {
    return this.database.call(OVERVIEW, { now, cell });
  }

  control(cell: string, action: Action, filter: EventFilter, now: number): Promise<number | null> {
    return this.database.call(CONTROL, { cell, action, ...filter, now });
  }

  notify(cell: string, id: string, message: Mail, now: number): Promise<Notified> {
    return this.database.call(NOTIFY, { cell, id, message, now });
  }

  readHistories(cell: string, runs: ReadonlyArray<KnownHistory>, bytes: number): Promise<ReadonlyArray<StoredHistory>> {
    return this.database.call(READ_HISTORIES, { cell, runs, bytes });
  }

  async setPaused(cell: string, isPaused: boolean): Promise<void> {
    await this.database.call(SET_PAUSED, { cell, isPaused });
  }

  listDead(cell: string, after: number, limit: Limit): Promise<ReadonlyArray<DeadEvent>> {
    return this.database.call(LIST_DEAD, { cell, after, limit });
  }

  removeDead(cell: string, filter: DeadFilter, redriveAt: number | null): Promise<{ count: number; upTo: number }> {
    return this.database.call(REMOVE_DEAD, { cell, ...filter, redriveAt });
  }

  redirect(cell: string, from: string, to: string | null): Promise<number> {
    return this.database.call(REDIRECT, { cell, from, to });
  }

  async join(cell: string): Promise<Joined> {
    if ([...this.#cells.values()].includes(cell)) {
      throw new StoreLocked(this.database.name, `another cell ${cell} of this process`);
    }
    const joined = await this.#callAsSession(JOIN, { cell });
    this.#cells.set(joined.worker, cell);
    return joined;
  }

  async leave(worker: number): Promise<void> {
    this.#cells.delete(worker);
    await this.#callAsSession(LEAVE, { worker });
  }

  reserve(reservations: ReadonlyArray<Reservation>): Promise<ReadonlyArray<number>> {
    return this.database.call(RESERVE, { reservations }, true);
  }

  poll(request: PollRequest): Promise<Poll> {
    return this.#callAsSession(POLL, request);
  }

  readStates(cell: string, keys: ReadonlyArray<KnownState>, bytes: number): Promise<ReadonlyArray<StoredState | null>> {
    return this.database.call(READ_STATES, { cell, keys, bytes }, true);
  }

  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  async #close(): Promise<void> {
    const timer = setTimeout(() => this.database.close(), CLOSE_TIMEOUT);
    const leaving = this.#hasRow && this.#callAsSession(LEAVE, { forget: !this.#hasStrayCommit });
    await Promise.allSettled([leaving, this.#signals.close()]);
    clearTimeout(timer);
    await this.database.close();
  }

  #callAsSession<Result>(routine: Routine<Result>, args: object): Promise<Result> {
    this.#hasRow = true;
    return this.database.call(routine, { ...args, session: this.address, lease: this.lease }, true);
  }
}

/** Whether a worker counts on having stored something. */
function hasResultsIn(work: Work): boolean {
  return work.states.length > 0 || hasOtherResults(work);
}

function hasOtherResults(work: Work): boolean {
  const { done, setbacks, release, cancel, addOutbox, removeOutbox, releaseOutbox, reclaim, rekey } = work;
  const lists = [done, setbacks, release, cancel, addOutbox, removeOutbox, releaseOutbox];
  return [...lists, work.history ?? [], work.permits?.started ?? []].some((list) => list.length > 0) ||
    (reclaim ?? rekey ?? work.subscribers) !== undefined;
}

/** Whether a worker that goes on as before has nothing else to store, and no question but for more events. */
function hasOnlyStates({ add, mail, work }: CellChanges): boolean {
  if (work === undefined || add.length > 0 || !work.isActive || work.fetch.rows === 0 || work.hold === false) {
    return false;
  }
  return work.states.length > 0 && !hasOtherResults(work) &&
    (mail ?? work.keys ?? work.adopt ?? work.permits) === undefined;
}
