import assert from "node:assert/strict";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { CellInit, Cells, type Environment, type EnvironmentOptions, type Untyped } from "@tidewell/core/cells";
import { Nats, type NatsOptions } from "@tidewell/core/cells/nats";
import { failsWith, liveTest, type Seen } from "../../support/harness.ts";
import { cellOf } from "../fixtures.ts";
import { hasServer, NO_SERVER, Server } from "./server.ts";

type Body = (server: Server, seen: Seen) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>, unknown, never>;

/** A test with a server of its own. Without the program it is skipped, but in CI it fails. */
export function natsTest(name: string, body: Body) {
  if (!hasServer) {
    if (Deno.env.get("CI")) return Deno.test(name, () => assert.fail(`${NO_SERVER}, and CI must have it`));
    return Deno.test.ignore(`${name} (skipped: ${NO_SERVER})`, () => {});
  }
  liveTest(name, function* (seen) {
    const server = yield* owned(() => Server.start());
    yield* Effect.timeout(Effect.gen(() => body(server, seen)), "3 minutes");
  });
}

/** Something that ends with the scope. */
export const owned = <A extends AsyncDisposable>(make: () => Promise<A>) =>
  Effect.acquireRelease(Effect.promise(make), (it) => Effect.promise(async () => await it[Symbol.asyncDispose]()));

/** What one process would have: a connection and an environment. `close` ends both, in order. */
export const node = (server: { url: string }, options: EnvironmentOptions = {}, more: Partial<NatsOptions> = {}) =>
  Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope);
    const nats = yield* Scope.provide(Nats.connect({ servers: server.url, timeout: "20 seconds", ...more }), scope);
    const env = yield* Scope.provide(Cells.environment({ stopTimeout: "20 seconds", ...options }), scope);
    return { nats, env, close: Scope.close(scope, Exit.void) };
  });

/** The bare client, to look at what is stored and to store what Tidewell would not. */
export const bare = (server: Server) =>
  Effect.gen(function* () {
    const dial = Effect.promise(() => connect({ servers: server.url, reconnect: false }));
    const socket = yield* Effect.acquireRelease(dial, (it) => Effect.promise(() => it.close()));
    const manager = yield* Effect.promise(() => jetstreamManager(socket));
    const { streams } = manager;
    return {
      socket,
      streams,
      put: (subject: string, data: string | Uint8Array) =>
        Effect.promise(() => manager.jetstream().publish(subject, data)),
      state: (stream: string) => Effect.promise(async () => (await streams.info(stream)).state),
      text: (stream: string, seq: number) =>
        Effect.promise(async () => (await streams.getMessage(stream, { seq }))!.string()),
    };
  });

/** Waits until something that another process brings about is so. */
export const until = <A>(
  look: Effect.Effect<A, unknown> | (() => A),
  holds: (value: A) => unknown = (value) => value,
) =>
  Effect.gen(function* () {
    for (const due = Date.now() + 90_000;; yield* Effect.sleep(10)) {
      const value = Effect.isEffect(look) ? yield* look : look();
      if (holds(value)) return value;
      assert(Date.now() < due, `it never came to ${holds} of ${look}: ${Deno.inspect(value, { depth: 5 })}`);
    }
  });

export const detailsOf = (env: Environment, id: string) => Effect.map(cellOf(env, id), (it): Untyped => it.details);

/** The error that a start has failed with. */
export const startFails = <T>(type: new (...parts: never[]) => T, start: Effect.Effect<unknown, unknown>) =>
  Effect.map(failsWith(CellInit, start), ({ cause }) => {
    assert(cause instanceof type, String(cause));
    return cause;
  });
