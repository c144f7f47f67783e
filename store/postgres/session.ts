import { StoreLocked, StoreUnavailable } from "../errors.ts";
import type { IdRow, OutboxRow, StoredDeadRow, StoredEvent } from "../rows.ts";
import type {
  Changes,
  CommitResult,
  DeadFilter,
  Due,
  Grant,
  Lease,
  Limit,
  Poll,
  Session,
  StoredCell,
} from "../session.ts";
import { COMMIT, listsOf } from "./commit.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Database } from "./database.ts";
import { DROP_DEAD, LAST_DEAD, READ_DEAD, REDRIVE } from "./dead_letters.ts";
import { ACQUIRE, JOIN, LEAVE, POLL, RELEASE } from "./members.ts";
import { PRUNE_IDS, READ_DUE, READ_EVENTS, READ_IDS, READ_KEYS, READ_OUTBOX, READ_STATES } from "./reads.ts";
import { PostgresRecords } from "./records.ts";
import type { Routine } from "./routine.ts";
import { QUEUES } from "./schema.ts";
import { Signals } from "./signals.ts";

/** For how many milliseconds a close waits for the server. If that is too short, the lease runs out by itself. */
const CLOSE_TIMEOUT = 2000;

/** Runs calls one after another. */
class Turns {
  #last: Promise<unknown> = Promise.resolve();

  take<A>(call: () => Promise<A>): Promise<A> {
    const result = this.#last.then(call);
    this.#last = result.catch(() => {});
    return result;
  }
}

/** A session on a schema that other processes share. */
export class PostgresSession implements Session {
  readonly address: string = crypto.randomUUID();
  readonly records: PostgresRecords;
  /** The names of the cells that it has joined. */
  readonly #cells = new Map<number, string>();
  readonly #signals: Signals;
  /** Commits keep their order, and so do the calls about membership, each of which writes the whole list of cells. */
  readonly #commits = new Turns();
  readonly #membership = new Turns();
  #calls = 0;
  /** Whether a commit has gone unanswered, and so may still be on its way to the server. */
  #hasStrayCommit = false;
  /** The serials of the replies that the last poll has returned. */
  #received: ReadonlyArray<number> = [];
  #closed: Promise<void> | undefined;

  /** `direct` is where to listen, if the database is behind a pooler. */
  constructor(readonly database: Database, readonly lease: number, direct: Endpoint | undefined) {
    this.records = new PostgresRecords(database);
    this.#signals = new Signals(direct ?? database.endpoint, direct !== undefined, this.address);
  }

  get hearsSignals(): boolean {
    return this.#signals.isListening;
  }

  onSignal(listener: () => void): void {
    this.#signals.listeners.push(listener);
  }

  join(name: string): Promise<StoredCell> {
    return this.#membership.take(async () => {
      if ([...this.#cells.values()].includes(name)) {
        throw new StoreLocked(this.database.name, `another cell ${name} of this process`);
      }
      const cell = await this.#callAsMember(JOIN, { name });
      this.#cells.set(cell, name);
      return { cell, queues: Array.from({ length: QUEUES }, (_, index) => cell * QUEUES + index) };
    });
  }

  leave(cell: number): Promise<void> {
    return this.#membership.take(async () => {
      this.#cells.delete(cell);
      await this.#callAsMember(LEAVE, { left: [cell] });
    });
  }

  poll(): Promise<Poll> {
    return this.#membership.take(async () => {
      const { cells, replies } = await this.#callAsMember(POLL, { received: this.#received });
      this.#received = replies.map(({ serial }) => serial);
      return {
        cells: cells.map((status) => ({ ...status, nextDue: status.nextDue ?? undefined })),
        replies: replies.map(({ data }) => data),
      };
    });
  }

  acquire(queues: ReadonlyArray<number>): Promise<ReadonlyArray<Grant>> {
    return this.#membership.take(() => this.#callAsMember(ACQUIRE, { queues }));
  }

  async release(held: ReadonlyArray<Lease>): Promise<void> {
    const leases = held.map(({ queue, epoch }) => ({ queue, epoch }));
    await this.#membership.take(() => this.#callAsMember(RELEASE, { leases }));
  }

  commit(changes: Changes): Promise<CommitResult> {
    return this.#commits.take(async () => {
      try {
        const args = { ...listsOf(changes), serial: changes.serial, call: ++this.#calls };
        const result = await this.#callAsMember(COMMIT, args);
        if (result.outcome !== "committed") return result;
        return { outcome: "committed", usage: new Map(result.usage.map(({ cell, usage }) => [cell, usage])) };
      } catch (error) {
        if (error instanceof StoreUnavailable) this.#hasStrayCommit = true;
        throw error;
      }
    });
  }

  readEvents(queue: number, after: number, limit: Limit): Promise<ReadonlyArray<StoredEvent & { blocked: boolean }>> {
    return this.database.call(READ_EVENTS, { queue, after, limit });
  }

  readKeys(
    asked: ReadonlyArray<{ queue: number; key: string; after: number; upTo: number }>,
    limit: Limit,
  ): Promise<ReadonlyArray<ReadonlyArray<StoredEvent>>> {
    const ranges = asked.map(({ queue, key, after, upTo }) => ({ queue, key, after, upTo }));
    return this.database.call(READ_KEYS, { ranges, limit });
  }

  async readDue(queues: ReadonlyArray<number>, now: number, limit: Limit): Promise<Due> {
    const due = await this.database.call(READ_DUE, { queues, now, limit });
    return { ...due, next: due.next ?? undefined };
  }

  async readStates(asked: ReadonlyArray<{ queue: number; key: string }>): Promise<ReadonlyArray<string | undefined>> {
    const keys = asked.map(({ queue, key }) => ({ queue, key }));
    return (await this.database.call(READ_STATES, { keys })).map((data) => data ?? undefined);
  }

  readOutbox(queue: number): Promise<ReadonlyArray<OutboxRow>> {
    return this.database.call(READ_OUTBOX, { queue });
  }

  async readIds(cell: number, ids: ReadonlyArray<string>): Promise<ReadonlyArray<IdRow | undefined>> {
    return (await this.database.call(READ_IDS, { cell, ids })).map((row) => row ?? undefined);
  }

  pruneIds(cell: number, expired: number, keep: number, limit: number): Promise<number> {
    return this.database.call(PRUNE_IDS, { cell, expired, keep, limit });
  }

  readDead(cell: number, after: number, limit: Limit): Promise<ReadonlyArray<StoredDeadRow>> {
    return this.database.call(READ_DEAD, { cell, after, limit });
  }

  lastDead(cell: number): Promise<number> {
    return this.database.call(LAST_DEAD, { cell });
  }

  redrive(cell: number, filter: DeadFilter): Promise<number> {
    return this.database.call(REDRIVE, { ...filter, cell, session: this.address });
  }

  dropDead(cell: number, filter: DeadFilter): Promise<number> {
    return this.database.call(DROP_DEAD, { ...filter, cell, session: this.address });
  }

  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  async #close(): Promise<void> {
    const timer = setTimeout(() => this.database.close(), CLOSE_TIMEOUT);
    const leaveAll = (): Promise<null> => {
      return this.#callAsMember(LEAVE, {
        left: [...this.#cells.keys()],
        closing: true,
        settled: !this.#hasStrayCommit,
      });
    };
    await Promise.allSettled([this.#commits.take(() => this.#membership.take(leaveAll)), this.#signals.close()]);
    clearTimeout(timer);
    await this.database.close();
  }

  #callAsMember<Result>(routine: Routine<Result>, args: object): Promise<Result> {
    const { address: session, lease } = this;
    return this.database.call(routine, { ...args, session, lease, cells: [...this.#cells.keys()] }, true);
  }
}
