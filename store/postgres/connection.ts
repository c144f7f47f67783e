/** The one file that uses `@effect/sql-pg`. Its calls run on the real clock, whatever clock the caller has. */
import * as PgConnection from "@effect/sql-pg/PgConnection";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Queue from "effect/Queue";
import type * as Redacted from "effect/Redacted";
import * as Scope from "effect/Scope";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";

/** Where a server is, and for how many milliseconds to wait for each of its answers. */
export interface Endpoint {
  readonly url: Redacted.Redacted;
  readonly tls: boolean | ConnectionOptions | undefined;
  readonly timeout: number;
}

/** The connection had ended before the query was sent, so the server knows nothing of it. */
export class NotSent extends Error {}

/** One connection. It rejects with the error of the socket or of the server, whose `code` is then the SQLSTATE. */
export class Connection {
  readonly #scope = Scope.makeUnsafe();
  #client: PgConnection.PgConnection | undefined;

  constructor(readonly endpoint: Endpoint) {}

  async open(): Promise<void> {
    const { url, tls, timeout } = this.endpoint;
    const connect = PgConnection.make({
      url,
      ssl: tls,
      connectTimeout: timeout,
      keepAlive: "10 seconds",
      prepare: false,
      maxMessageSize: 2 ** 30,
    });
    // The fiber belongs to the scope, so that `close` also ends an attempt that hangs.
    const attempt = Effect.runSync(Effect.forkIn(Scope.provide(connect, this.#scope), this.#scope));
    this.#client = valueOf(await new Promise((resolve) => attempt.addObserver(resolve)));
    // Only the timer of a call keeps the process alive. The library has no option for this, and no public socket.
    (this.#client as unknown as { session?: { socket?: Socket } }).session?.socket?.unref();
  }

  /** Runs one statement, and returns the text of its first value, if it has one. */
  async query(sql: string, values: ReadonlyArray<string> = []): Promise<string | undefined> {
    const result = await this.#withinTimeout(this.#client!.queryTextValues(sql, values));
    return result.values[0]?.[0] ?? undefined;
  }

  /** Whether a pooler stands in between. It makes up the process id that it gives its clients. */
  async isPooled(): Promise<boolean> {
    return Number(await this.query("SELECT pg_backend_pid()")) !== this.#client!.processId;
  }

  /** Calls `listener` once the server listens, and then after notifications. It rejects when the connection ends. */
  async listen(channel: string, listener: () => void): Promise<never> {
    // The connection's end stops the listening too, so this scope, which would wait for UNLISTEN, is never closed.
    const queue = await this.#withinTimeout(Scope.provide(this.#client!.listen(channel), Scope.makeUnsafe()));
    while (true) {
      listener();
      valueOf(await Effect.runPromiseExit(Queue.takeAll(queue)));
    }
  }

  /** Ends the connection, and with it the call that is under way. */
  close(): Promise<void> {
    return Effect.runPromise(Scope.close(this.#scope, Exit.void));
  }

  async #withinTimeout<A>(call: Effect.Effect<A, unknown>): Promise<A> {
    const fiber = Effect.runFork(call);
    const early = fiber.pollUnsafe();
    if (early?._tag === "Failure") throw new NotSent("The connection has ended", { cause: errorOf(early.cause) });
    const { timeout } = this.endpoint;
    const exit = await new Promise<Exit.Exit<A, unknown>>((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`The server has not answered within ${timeout} ms`)), timeout);
      fiber.addObserver((exit) => {
        clearTimeout(timer);
        resolve(exit);
      });
    });
    return valueOf(exit);
  }
}

function valueOf<A>(exit: Exit.Exit<A, unknown>): A {
  if (Exit.isSuccess(exit)) return exit.value;
  throw errorOf(exit.cause);
}

/** The library wraps the error of the socket or the server twice, in messages that say less. */
function errorOf(cause: Cause.Cause<unknown>): unknown {
  const error = Cause.squash(cause) as { readonly reason?: { readonly cause?: unknown } } | undefined;
  return error?.reason?.cause ?? error;
}
