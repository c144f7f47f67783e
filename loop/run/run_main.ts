import process from "node:process";
import * as Cause from "effect/Cause";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as References from "effect/References";
import * as Scope from "effect/Scope";
import { logFailure } from "../base/failure_log.ts";
import { keepAlive } from "./keep_alive.ts";
import { OnFailedShutdown } from "../lifecycle/lifecycle.ts";
import { fork } from "../base/fork.ts";
import { makeRun, type Run } from "../base/run.ts";
import { runWork } from "../base/work.ts";

/** The signals that stop a program, with the exit code that a shell gives a process that they end. */
const SIGNALS = { SIGINT: 130, SIGTERM: 143 } as const;

/** A launcher such as `npx` passes on a Ctrl-C that the terminal has sent already. Such an echo is no second signal. */
const ECHO_MILLIS = 50;

/** How long work that was given up may hold the process after everything else has stopped. */
const LINGER_MILLIS = 1000;

/**
 * Runs a program in a scope, and keeps the process alive while it runs. SIGINT or SIGTERM interrupts it and closes the
 * scope; a second signal ends the process at once. A failure, also one during the shutdown, is written to standard
 * error and sets the exit code to 1. The program is an Effect, or a function, `async` or not, that is given `run`.
 *
 * ```ts ignore
 * import * as Effect from "effect/Effect";
 * import { Loop, runMain } from "@tidewell/core/loop";
 *
 * runMain(Effect.gen(function* () {
 *   const loop = yield* Loop.start(Effect.never);
 *   yield* loop.wait;
 * }));
 * ```
 */
export function runMain(
  program: Effect.Effect<unknown, unknown, Scope.Scope> | ((context: { readonly run: Run }) => unknown),
): void {
  const main = Effect.isEffect(program) ? program : Effect.contextWith((services: Context.Context<Scope.Scope>) => {
    return runWork(() => program({ run: makeRun(services, Context.get(services, Scope.Scope)) }));
  });
  const letGo = keepAlive();
  let signalledAt: number | undefined;
  let failed = false;

  const onSignal = (code: number): void => {
    if (signalledAt !== undefined && performance.now() - signalledAt > ECHO_MILLIS) process.exit(code);
    signalledAt ??= performance.now();
    fiber.interruptUnsafe();
  };
  const listeners = Object.entries(SIGNALS).map(([signal, code]) => [signal, () => onSignal(code)] as const);
  for (const [signal, listener] of listeners) process.on(signal, listener);

  const fiber = fork(Context.make(OnFailedShutdown, () => void (failed = true)), Effect.scoped(main));
  fiber.addObserver((exit) => {
    for (const [signal, listener] of listeners) process.off(signal, listener);
    letGo();
    if (exit._tag === "Failure" && !(signalledAt !== undefined && Cause.hasInterruptsOnly(exit.cause))) {
      failed = true;
      logFailure(Context.make(References.LogToStderr, true), "Error", "The program failed", Cause.squash(exit.cause));
    }
    if (failed) process.exitCode = 1;
    if (failed || signalledAt !== undefined) setTimeout(() => process.exit(), LINGER_MILLIS).unref();
  });
}
