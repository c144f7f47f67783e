import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import type * as Scope from "effect/Scope";
import * as TestClock from "effect/testing/TestClock";

/** What a test can look at: the lines that were logged, each as `Level: message`. */
export interface Seen {
  readonly logs: string[];
}

type Body = (seen: Seen) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>, unknown, never>;

async function run(body: Body, virtual: boolean): Promise<void> {
  const logs: string[] = [];
  const logger = Logger.make(({ logLevel, message }) => void logs.push(`${logLevel}: ${[message].flat().join(" ")}`));
  const scoped = Effect.scoped(Effect.gen(() => body({ logs })));
  const timed = virtual ? Effect.provide(scoped, TestClock.layer({ warningDelay: "30 seconds" })) : scoped;
  await Effect.runPromise(Effect.provide(timed, Logger.layer([logger])));
  // A fiber that is interrupted as it yields leaves its `setImmediate` behind, which Deno 2.5 takes for a leaked timer.
  await setImmediate();
}

/** A test in a scope of its own, on `TestClock`, with the log captured. */
export function test(name: string, body: Body): void {
  Deno.test(name, () => run(body, true));
}

/** The same on the real clock, for tests of sockets, workers and the event loop. */
export function liveTest(name: string, body: Body): void {
  Deno.test(name, () => run(body, false));
}

/** Lets fibers and promises that are ready run, without moving time. */
export const settle: Effect.Effect<void> = Effect.gen(function* () {
  for (let turn = 0; turn < 20; turn++) yield* Effect.yieldNow;
});

/** Moves `TestClock`, and lets things settle before and after. */
export function advance(duration: Parameters<typeof TestClock.adjust>[0]): Effect.Effect<void> {
  return settle.pipe(Effect.andThen(TestClock.adjust(duration)), Effect.andThen(settle));
}

/**
 * Looks again and again, on the real clock, until what it sees holds, and returns that. It is for things that send no
 * event, such as another thread or a server. After 90 seconds it fails, and shows the last value.
 */
export function until<A>(
  look: Effect.Effect<A, unknown> | (() => A),
  holds: (value: A) => unknown = (value) => value,
): Effect.Effect<A, unknown> {
  return Effect.gen(function* () {
    const began = performance.now();
    while (true) {
      const value = Effect.isEffect(look) ? yield* look : look();
      if (holds(value)) return value;
      const waited = performance.now() - began;
      if (waited > 90_000) assert.fail(`it never came to ${holds} of ${look}: ${Deno.inspect(value, { depth: 5 })}`);
      // The pause grows, since a look may cost a process or a query, and other tests need the cores.
      yield* Effect.promise(() => new Promise((resolve) => setTimeout(resolve, Math.min(2 + waited / 10, 100))));
    }
  });
}

/** `until` for a test that uses Promises. */
export function eventually<A>(look: () => A | Promise<A>, holds?: (value: A) => unknown): Promise<A> {
  const looking = Object.assign(Effect.promise(async () => await look()), { toString: () => String(look) });
  return Effect.runPromise(until(looking, holds));
}

/** Asserts that the effect fails with a typed error of this class, and gives the error. */
export function failsWith<T, R>(
  type: abstract new (...parts: never[]) => T,
  effect: Effect.Effect<unknown, unknown, R>,
): Effect.Effect<T, never, R> {
  return Effect.map(Effect.exit(effect), (exit) => {
    assert(exit._tag === "Failure", `expected ${type.name}, but the effect succeeded`);
    const error = Cause.squash(exit.cause);
    assert(Cause.hasFails(exit.cause) && error instanceof type, `expected ${type.name}: ${Cause.pretty(exit.cause)}`);
    return error;
  });
}

let gc: (() => void) | undefined;

/** The bytes in use after a full collection. Deno 2.5 needs `--v8-flags=--expose-gc` for it. */
export async function heapUsed(): Promise<number> {
  setFlagsFromString("--expose-gc");
  gc ??= runInNewContext("gc") as () => void;
  // Finalization entries are cleared in a later turn, and what they held goes in the collection after that.
  for (let round = 0; round < 3; round++) {
    gc();
    await new Promise((resolve) => setTimeout(resolve));
  }
  return Deno.memoryUsage().heapUsed;
}
