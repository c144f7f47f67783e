import { StoreFailed, StoreUnavailable } from "../errors.ts";
import { Connection, NotSent } from "./connection.ts";
import type { Endpoint } from "./endpoint.ts";
import { callFailure, sqlStateOf } from "./faults.ts";
import type { Routine } from "./routine.ts";

/** PostgreSQL has undone one of two transactions that waited for each other. */
export const DEADLOCK = "40P01";

/** An expression for the server's time. */
export const CLOCK = "1000 * extract(epoch FROM clock_timestamp())";

/**
 * A schema on a server, and a session's connections to it. They are opened when needed, and one that fails in any way is
 * closed, so the next call after an outage connects again.
 */
export class Database {
  /** How many milliseconds the server's clock is ahead of this machine's. */
  clockOffset = 0;
  readonly #all = new Set<Connection>();
  readonly #idle: Connection[] = [];
  /** The calls that wait for a turn, and how many turns are left. */
  readonly #waiting: Array<() => void> = [];
  #turns: number;
  #isClosed = false;

  constructor(readonly name: string, readonly schema: string, readonly endpoint: Endpoint, connections: number) {
    this.#turns = connections;
  }

  /** Calls a routine. An `urgent` call passes those that wait. It rejects with `StoreUnavailable` or `StoreFailed`. */
  async call<Result>(routine: Routine<Result>, args: object, urgent = false): Promise<Result> {
    const sql = `SELECT json_build_array("${this.schema}".${routine.nameIn(this.schema)}($1), ${CLOCK})`;
    const values = [JSON.stringify(args)];
    while (true) {
      try {
        const sentAt = Date.now();
        const [result, serverTime] = JSON.parse((await this.query(sql, values, urgent))!);
        this.compareClocks(sentAt, serverTime);
        return result;
      } catch (error) {
        if (this.#isClosed) throw new StoreFailed(this.name, "has been closed");
        if (error instanceof CannotConnect) throw new StoreUnavailable(this.name, error.cause);
        if (sqlStateOf(error) !== DEADLOCK) throw callFailure(this.name, error);
      }
    }
  }

  /** The server has read its clock between `sentAt` and now. The offset moves only as far as that proves it wrong. */
  compareClocks(sentAt: number, serverTime: number): void {
    const [least, most] = [Math.floor(serverTime) - Date.now() - 1, Math.ceil(serverTime) - sentAt + 1];
    this.clockOffset = Math.min(Math.max(this.clockOffset, least), most);
  }

  /** Runs one statement, and returns the text of its first value. It rejects with the client's own errors. */
  async query(sql: string, values: ReadonlyArray<string> = [], urgent = false): Promise<string | undefined> {
    if (this.#turns > 0) this.#turns--;
    else await new Promise<void>((resume) => urgent ? this.#waiting.unshift(resume) : this.#waiting.push(resume));
    try {
      return await this.#send(sql, values);
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#turns++;
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#idle.length = 0;
    await Promise.all([...this.#all].map((connection) => this.#drop(connection)));
  }

  async #send(sql: string, values: ReadonlyArray<string>): Promise<string | undefined> {
    while (true) {
      const reused = this.#idle.pop();
      const connection = reused ?? await this.#connect();
      try {
        const answer = await connection.query(sql, values);
        this.#idle.push(connection);
        return answer;
      } catch (error) {
        // What has cut this connection has most likely cut the idle ones, and may have told none of them.
        const lost = sqlStateOf(error) === undefined ? this.#idle.splice(0) : [];
        await Promise.all([connection, ...lost].map((it) => this.#drop(it)));
        if (!(error instanceof NotSent && reused)) throw error;
      }
    }
  }

  async #connect(): Promise<Connection> {
    if (this.#isClosed) throw new Error("The store has been closed");
    const connection = new Connection(this.endpoint);
    this.#all.add(connection);
    try {
      await connection.open();
      return connection;
    } catch (cause) {
      await this.#drop(connection);
      throw new CannotConnect("Cannot connect", { cause });
    }
  }

  #drop(connection: Connection): Promise<void> {
    this.#all.delete(connection);
    return connection.close();
  }
}

/** No connection could be made. Once a store is open this is always worth another try, even for a refused login. */
export class CannotConnect extends Error {}
