import assert from "node:assert/strict";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { CellInit, Cells, type Environment, type EnvironmentOptions, type Untyped } from "@tidewell/core/cells";
import { Nats, type NatsConnection, type NatsOptions } from "@tidewell/core/cells/nats";
import { failsWith, liveTest, type Seen } from "../../support/harness.ts";
import { cellOf } from "../fixtures.ts";
import { Cluster } from "./cluster.ts";
import { hasServer, isOldServer, Server } from "./server.ts";

export { until } from "../../support/harness.ts";

type Body<A> = (broker: A, seen: Seen) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>, unknown, never>;

/** Without the server's program a test is skipped. */
const testWith = <A extends AsyncDisposable>(start: () => Promise<A>) => (name: string, body: Body<A>) => {
  if (!hasServer) return Deno.test.ignore(name, () => {});
  liveTest(name, function* (seen) {
    const broker = yield* owned(start);
    yield* Effect.gen(() => body(broker, seen));
  });
};

/** A test with a server of its own. */
export const natsTest = testWith(() => Server.start());

/** A test with a cluster of three servers of its own. */
export const clusterTest = testWith(() => Cluster.start());

/** A test with a cluster that may keep partitions. */
export const partitionsClusterTest: typeof clusterTest = isOldServer
  ? (name) => Deno.test.ignore(`${name} (skipped: it needs nats-server 2.10)`, () => {})
  : clusterTest;

/** The text by which a relay knows that a stream confirms a message. */
export const confirmationBy = (stream: string) => `{"stream":"${stream}"`;

export const MEBIBYTE = 2 ** 20;

/** Restarts a server after a crash, with another configuration. */
export const reconfigure = (server: Server, config: string, jetstream?: string) =>
  Effect.promise(() => server.kill().then(() => server.resume(config, jetstream)));

/** Something that ends with the scope. */
export const owned = <A extends AsyncDisposable>(make: () => Promise<A>) =>
  Effect.acquireRelease(Effect.promise(make), (it) => Effect.promise(async () => await it[Symbol.asyncDispose]()));

/** What one process would have. */
export interface Host {
  readonly nats: NatsConnection;
  readonly env: Environment;
}

/** Starts a host. `close` ends both, in order. */
export const node = (server: { url: string }, options: EnvironmentOptions = {}, more: Partial<NatsOptions> = {}) =>
  Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope);
    const nats = yield* Scope.provide(Nats.connect({ servers: server.url, timeout: "20 seconds", ...more }), scope);
    const env = yield* Scope.provide(Cells.environment({ stopTimeout: "20 seconds", ...options }), scope);
    return { nats, env, close: Scope.close(scope, Exit.void) };
  });

/** The bare client, to look at what is stored and to store what Tidewell would not. */
export const bare = (server: { url: string }) =>
  Effect.gen(function* () {
    const dial = Effect.promise(() => connect({ servers: server.url, reconnect: false }));
    const socket = yield* Effect.acquireRelease(dial, (it) => Effect.promise(() => it.close()));
    const manager = yield* Effect.promise(() => jetstreamManager(socket));
    const { streams } = manager;
    return {
      socket,
      streams,
      consumers: manager.consumers,
      change: (stream: string, settings: object) => Effect.promise(() => streams.update(stream, settings)),
      remove: (stream: string) => Effect.promise(() => streams.delete(stream)),
      put: (subject: string, data: string | Uint8Array) =>
        Effect.promise(() => manager.jetstream().publish(subject, data)),
      state: (stream: string) => Effect.promise(async () => (await streams.info(stream)).state),
      text: (stream: string, seq: number) =>
        Effect.promise(async () => (await streams.getMessage(stream, { seq }))!.string()),
    };
  });

export const detailsOf = (env: Environment, id: string) => Effect.map(cellOf(env, id), (it): Untyped => it.details);

/** The error that a start has failed with. */
export const startFails = <T>(type: new (...parts: never[]) => T, start: Effect.Effect<unknown, unknown>) =>
  Effect.map(failsWith(CellInit, start), ({ cause }) => {
    assert(cause instanceof type, String(cause));
    return cause;
  });
