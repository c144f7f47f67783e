import process from "node:process";
import { Context, Deferred, Effect, References, type Scope } from "../loop/effect.ts";
import { checked, functionOption, logFailure, OnFailedShutdown } from "../loop/internal.ts";
import * as Core from "../loop/mod.ts";
import type { Services } from "./base/caller.ts";
import { coreSentinelOptions, type Sentinel, type SentinelOptions } from "./loop/sentinel.ts";
import { Setup } from "./setup.ts";

/**
 * Runs a service as one tree. It starts a root sentinel, calls `setup`, and keeps the process alive until SIGINT, SIGTERM,
 * `root.stop()` or a failure. Then it stops all that the root owns, in reverse order. A second signal exits at once.
 * A `setup` that waits for that end has 30 seconds for its own cleanup.
 *
 * A failure is one of `setup`, of the root, an unhandled rejection or an uncaught exception. It is written to standard
 * error, and the exit code is 1.
 *
 * ```ts ignore
 * import { Httpx, main } from "@tidewell/core/promises";
 *
 * main(async (root) => {
 *   await root.own(Httpx.serve(() => new Response("Hello")));
 * });
 * ```
 *
 * @param options Those of the root. Its name is `main`. Without `recover`, `handler` or `intensity` it restarts a failed
 * child after 100 milliseconds, and doubles that pause up to 30 seconds.
 */
export function main(setup: (root: Sentinel) => unknown, options: SentinelOptions = {}): void {
  Core.runMain(Effect.gen(function* () {
    yield* checked(() => functionOption("setup", setup));
    const services = yield* Effect.context<never>();
    const failure = Deferred.makeUnsafe<never, unknown>();
    let root: Core.Sentinel | undefined = undefined;
    const fail = (error: unknown): void => {
      const isStopping = root !== undefined && root.status !== "running";
      if (!isStopping && Deferred.doneUnsafe(failure, Effect.fail(error))) return;
      // The shutdown has begun. What it refuses to a `setup` that is still running is no news.
      if (!isEchoOfStop(error, root)) reportLate(services, error);
    };
    const running = new Setup(services, fail);
    // These come before the root, so that they end after the tree is down.
    yield* catchStrayErrors(fail);
    yield* Effect.addFinalizer(() => running.finish());
    root = yield* Core.Sentinel.start(coreSentinelOptions(withDefaults(options)));
    running.start(root, setup);
    yield* Effect.raceFirst(Deferred.await(failure), root.wait);
  }) as Effect.Effect<void, unknown, Scope.Scope>); // The options have no callback that needs a service.
}

function withDefaults(options: SentinelOptions): SentinelOptions {
  const hasPolicy = (options.recover ?? options.handler ?? options.intensity) !== undefined;
  return { ...options, name: options.name ?? "main", recover: hasPolicy ? options.recover : {} };
}

/** Hands unhandled rejections and uncaught exceptions to `fail`, which would otherwise end the process on the spot. */
function catchStrayErrors(fail: (error: unknown) => void): Effect.Effect<unknown, never, Scope.Scope> {
  return Effect.acquireRelease(
    Effect.sync(() => process.on("unhandledRejection", fail).on("uncaughtException", fail)),
    () => Effect.sync(() => process.off("unhandledRejection", fail).off("uncaughtException", fail)),
  );
}

function isEchoOfStop(error: unknown, root: Core.Sentinel | undefined): boolean {
  if (error instanceof Core.SentinelStopped || error === root?.error) return true;
  return error instanceof Error && ["AbortError", "Stopping", "Inactive"].includes(error.name);
}

function reportLate(services: Services, error: unknown): void {
  logFailure(Context.add(services, References.LogToStderr, true), "Error", "The program failed as it stopped", error);
  Context.get(services, OnFailedShutdown)();
}
