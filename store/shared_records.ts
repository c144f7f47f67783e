/**
 * The records of one store, as all registries and cron lines of this process use them. They share one session, their
 * reads go out together, and so do their writes, which is how callers share commits.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { growingPauses } from "../loop/internal.ts";
import { Batcher } from "./batcher.ts";
import { StoreFailed, StoreUnavailable } from "./errors.ts";
import type { Listed, RecordKey, RecordOrder, RecordWrite, StoredRecord, WriteResult } from "./records.ts";
import type { Session } from "./session.ts";
import type { Driver } from "./store.ts";

/** For how many milliseconds a call is tried again while the store cannot be reached. */
const PATIENCE = 3000;
const pauseAfter = growingPauses(25, 400);

/** Makes a call, and makes it again for a while if the store cannot be reached. `call` gets the error of the last try. */
async function patiently<A>(call: (failure: StoreUnavailable | undefined) => Promise<A>): Promise<A> {
  const deadline = performance.now() + PATIENCE;
  let failure: StoreUnavailable | undefined;
  for (let failures = 1;; failures++) {
    const pause = pauseAfter(failures);
    try {
      return await call(failure);
    } catch (error) {
      // `StoreFailed` would say that nothing has changed, which the try before has left in doubt.
      if (!(error instanceof StoreUnavailable)) throw failure ?? error;
      if (performance.now() + pause > deadline) throw error;
      failure = error;
    }
    await sleep(pause);
  }
}

/**
 * What a write that was sent twice has come to. The first try may have gone through, and then the second meets it.
 * If the record has yet another version, nobody can tell, and the result is the error of the first try.
 */
function afterResend(write: RecordWrite, result: WriteResult, failure: StoreUnavailable): WriteResult | Error {
  if (result.outcome !== "conflict") return result;
  const isRemoval = write.next?.space !== write.space;
  const isDone = isRemoval ? result.current === undefined : result.current?.version === write.next?.version;
  return isDone ? { outcome: "written" } : failure;
}

/** Hears of each write to a record that this process has made, with the new version. */
type Listener = (version: string | undefined) => void;

/** One session, and the number of its users. */
class Connection {
  users = 0;
  readonly listeners = new Map<string, Set<Listener>>();
  readonly session: Promise<Session>;
  readonly reads: Batcher<RecordKey, StoredRecord | undefined>;
  readonly writes: Batcher<RecordWrite, WriteResult | Error>;

  constructor(readonly driver: Driver) {
    this.session = driver.connect().then((session) => {
      // Those who listen begin to poll once they hear that there are other writers.
      let hadOtherWriters = session.hasOtherWriters;
      session.onSignal(() => {
        if (hadOtherWriters === session.hasOtherWriters) return;
        hadOtherWriters = session.hasOtherWriters;
        for (const listener of [...this.listeners.values()].flatMap((all) => [...all])) listener(undefined);
      });
      return session;
    });
    this.reads = new Batcher((keys) => patiently(async () => (await this.session).records.read(keys)));
    this.writes = new Batcher((writes) => this.#write(writes), (write) => write.next?.data.length ?? 0);
  }

  #write(writes: ReadonlyArray<RecordWrite>): Promise<ReadonlyArray<WriteResult | Error>> {
    return patiently(async (failure) => {
      const results = await (await this.session).records.write(writes);
      return failure ? results.map((result, index) => afterResend(writes[index], result, failure)) : results;
    });
  }
}

const connections = new Map<string, Connection>();

/** One user's hold on the records of a store. Its calls reject with a `StoreError`. */
export class SharedRecords {
  readonly #connection: Connection;
  readonly #session: Session;
  #isClosed = false;

  private constructor(connection: Connection, session: Session) {
    this.#connection = connection;
    this.#session = session;
  }

  /** Opens the store, or shares it if it is open. Each call needs a `close`. */
  static async open(driver: Driver): Promise<SharedRecords> {
    const connection = connections.get(driver.identity) ?? new Connection(driver);
    connections.set(driver.identity, connection);
    connection.users++;
    try {
      return new SharedRecords(connection, await connection.session);
    } catch (error) {
      SharedRecords.#leave(connection);
      throw error;
    }
  }

  /** Returns whether that was the last user. */
  static #leave(connection: Connection): boolean {
    connection.users--;
    if (connection.users === 0) connections.delete(connection.driver.identity);
    return connection.users === 0;
  }

  /** Whether other processes can write. `listen` does not hear them. */
  get hasOtherWriters(): boolean {
    return this.#session.hasOtherWriters;
  }

  /** How many milliseconds the store's clock is ahead of this machine's. */
  get clockOffset(): number {
    return this.#session.clockOffset;
  }

  async read(key: RecordKey): Promise<StoredRecord | undefined> {
    this.#assertOpen();
    return await this.#connection.reads.add(key);
  }

  /** Makes one compare-and-set. After `StoreUnavailable` it may or may not have been stored. */
  async write(write: RecordWrite): Promise<WriteResult> {
    this.#assertOpen();
    const result = await this.#connection.writes.add(write);
    if (result instanceof Error) throw result;
    if (result.outcome === "written") {
      this.#connection.listeners.get(topicOf(write))?.forEach((listener) => listener(write.next?.version));
    }
    return result;
  }

  async list(space: string, by: RecordOrder, after: Listed, limit: number): Promise<ReadonlyArray<Listed>> {
    this.#assertOpen();
    return await patiently(() => this.#session.records.list(space, by, after, limit));
  }

  async count(space: string): Promise<number> {
    this.#assertOpen();
    return await patiently(() => this.#session.records.count(space));
  }

  /** Has `listener` called after each write of this process to a record. Returns the function that takes it off. */
  listen(key: RecordKey, listener: Listener): () => void {
    const { listeners } = this.#connection;
    const topic = topicOf(key);
    const all = listeners.get(topic) ?? new Set();
    listeners.set(topic, all.add(listener));
    return () => {
      if (all.delete(listener) && all.size === 0) listeners.delete(topic);
    };
  }

  /** Lets go. The caller has waited for its calls. It never rejects, and is harmless twice. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (SharedRecords.#leave(this.#connection)) await this.#session.close();
  }

  #assertOpen(): void {
    if (this.#isClosed) throw new StoreFailed(this.#connection.driver.name, "has been closed");
  }
}

function topicOf({ space, key }: RecordKey): string {
  return `${space}\0${key}`;
}
