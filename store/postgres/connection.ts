/** The one file that uses `@effect/sql-pg`. Its calls run on the real clock, whatever clock the caller has. */
import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import * as PgConnection from "@effect/sql-pg/PgConnection";
import * as Queue from "effect/Queue";
import { Cause, Effect, Exit, Scope } from "../../loop/effect.ts";
import type { Endpoint } from "./endpoint.ts";
import { sqlStateOf } from "./faults.ts";

/** The message that asks a server for TLS, and its two answers. */
const TLS_REQUEST = new Uint8Array([0, 0, 0, 8, 4, 210, 22, 47]);
const AGREED = "S";
const REFUSED = "N";

/** The SQLSTATE with which `pg_hba.conf` turns a kind of connection away. */
const NOT_ADMITTED = "28000";

/** The connection had ended before the query was sent, so the server knows nothing of it. */
export class NotSent extends Error {}

/** One connection. It rejects with the error of the socket or of the server, whose `code` is then the SQLSTATE. */
export class Connection {
  readonly #scope = Scope.makeUnsafe();
  readonly #closing = new AbortController();
  #socket: Socket | undefined;
  #client: PgConnection.PgConnection | undefined;

  constructor(readonly endpoint: Endpoint) {}

  async open(): Promise<void> {
    const { mode, connectTimeout } = this.endpoint;
    const giveUp = (): void => this.#closing.abort(new Error(`No connection was made within ${connectTimeout} ms`));
    const timer = setTimeout(giveUp, connectTimeout);
    try {
      if (mode === "prefer") await this.#openEitherWay();
      else if (mode === "disable") await this.#logIn(await this.#dial());
      else await this.#logIn(await this.#secure(await this.#dial()));
    } catch (error) {
      throw this.#closing.signal.reason ?? error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** As libpq does, it goes on without TLS if the handshake fails, or the server admits only plain connections. */
  async #openEitherWay(): Promise<void> {
    const plain = await this.#dial();
    try {
      await this.#logIn(await this.#secure(plain));
    } catch (error) {
      const isAboutTls = this.#socket !== plain && (sqlStateOf(error) ?? NOT_ADMITTED) === NOT_ADMITTED;
      if (!isAboutTls) throw error;
      await this.#dial().then((socket) => this.#logIn(socket)).catch(() => Promise.reject(error));
    }
  }

  async #dial(): Promise<Socket> {
    const { host, port, path } = this.endpoint;
    const { signal } = this.#closing;
    signal.throwIfAborted();
    this.#socket?.destroy();
    const socket = path === undefined ? connect({ host, port }) : connect({ path });
    this.#socket = socket.on("error", () => {}); // Whoever waits on it hears of its errors.
    await once(socket, "connect", { signal });
    return path === undefined ? socket.setNoDelay().setKeepAlive(true, 10_000) : socket;
  }

  /** Asks for TLS, and returns the socket to go on with. */
  #secure(plain: Socket): Promise<Socket> {
    const { host, mode } = this.endpoint;
    const { signal } = this.#closing;
    const options = { host, servername: isIP(host) ? undefined : host, ...this.endpoint.tlsOptions(), socket: plain };
    return new Promise((resolve, reject) => {
      signal.addEventListener("abort", reject);
      plain.on("error", reject).once("end", () => reject(new Error("The server has closed the connection")));
      plain.once("data", (data) => {
        const answer = String(data);
        if (answer === REFUSED && mode === "prefer") return resolve(plain);
        if (answer === REFUSED) return reject(new Error("The server does not support TLS"));
        if (answer !== AGREED) return reject(new Error("The server has turned the connection away"));
        // The handshake must begin in this listener, or Deno 2.5 reads the server's part of it as plain data.
        try {
          const secure: Socket = connectTls(options, () => resolve(secure));
          this.#socket = secure.on("error", reject);
        } catch (error) {
          reject(error);
        }
      });
      plain.write(TLS_REQUEST);
    });
  }

  async #logIn(socket: Socket): Promise<void> {
    const { user, password, database, applicationName, serverOptions, connectTimeout } = this.endpoint;
    const logIn = PgConnection.make({
      stream: () => socket,
      ssl: false,
      username: user,
      password,
      database,
      applicationName,
      startupOptions: serverOptions,
      connectTimeout,
      prepare: false,
      maxMessageSize: 2 ** 30,
    });
    this.#client = valueOf(
      await Effect.runPromiseExit(Scope.provide(logIn, this.#scope), { signal: this.#closing.signal }),
    );
    // Only the timer of a call keeps the process alive.
    socket.unref();
  }

  /** Runs one statement, and returns the text of its first value, if it has one. */
  async query(sql: string, values: ReadonlyArray<string> = []): Promise<string | undefined> {
    const result = await this.#withinTimeout(this.#client!.queryTextValues(sql, values), values[0]?.length);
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
  async close(): Promise<void> {
    this.#closing.abort(new Error("The connection has been closed"));
    await Effect.runPromise(Scope.close(this.#scope, Exit.void));
    this.#socket?.destroy();
  }

  /** A large call has a millisecond more for each thousand characters, or it might never get through. */
  async #withinTimeout<A>(call: Effect.Effect<A, unknown>, size = 0): Promise<A> {
    const fiber = Effect.runFork(call);
    const early = fiber.pollUnsafe();
    if (early?._tag === "Failure") throw new NotSent("The connection has ended", { cause: errorOf(early.cause) });
    const timeout = Math.min(this.endpoint.timeout + Math.floor(size / 1000), 2 ** 31 - 1);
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
