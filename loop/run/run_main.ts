import process from "node:process";
import { Cause, Context, type Duration, Effect, References, Scope } from "../effect.ts";
import { logFailure } from "../base/failure_log.ts";
import { ProgramStart, Start } from "../base/program_start.ts";
import { fork } from "../base/fork.ts";
import { backgroundTimeout, keepAlive } from "../base/keep_alive.ts";
import { knownOptions, millisOption } from "../base/options.ts";
import { warnIfUnrun } from "../base/work.ts";
import { type Lifecycle, OnFailedShutdown, TopLevelParts } from "../lifecycle/lifecycle.ts";
import { FINALIZER_PATIENCE } from "../lifecycle/slow_finalizer.ts";
import { AsyncProgram, type MainContext } from "./async_program.ts";
import { Suspension } from "./suspension.ts";

/** The options of `runMain`. */
export interface MainOptions {
  /**
   * How long an `async` program has to end after a signal, once the tree has stopped. Past that it has failed.
   * @default "30 seconds"
   */
  readonly cleanupTimeout?: Duration.Input;
}

/** The signals that stop a program, with the exit code that a shell gives a process that they end. */
const SIGNALS = { SIGINT: 130, SIGTERM: 143 } as const;

/** A launcher such as `npx` passes on a Ctrl-C that the terminal has sent already. Such an echo is no second signal. */
const ECHO_MILLIS = 50;

/** How long work that was given up may hold the process after everything else has stopped. */
const LINGER_MILLIS = 1000;

/** The kinds of part that work unasked. The others only answer calls, which the program's cleanup may still make. */
const SELF_DRIVEN = ["loop", "periodic", "server"];

/**
 * Runs a program in a scope, and keeps the process alive while it runs. On SIGINT or SIGTERM the tree stops first, then
 * the program unwinds, and then the scope closes. A second signal ends the process at once. A failure, also one during
 * the shutdown, is written to standard error and sets the exit code to 1. The program is an Effect, or a function,
 * `async` or not, that is given `run` and `signal`.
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
 *
 * @throws {InvalidOption} If an option is bad or unknown.
 */
export function runMain(
  program: Effect.Effect<unknown, unknown, Scope.Scope> | ((context: MainContext) => unknown),
  options: MainOptions = {},
): void {
  knownOptions(options, ["cleanupTimeout"]);
  const cleanupTimeout = millisOption("cleanupTimeout", options.cleanupTimeout, 30_000);
  const runnable = Effect.isEffect(program) ? program : new AsyncProgram(program, cleanupTimeout);
  const scope = Scope.makeUnsafe();
  const parts = new Set<Lifecycle>();
  const toStderr = Context.make(References.LogToStderr, true);
  let letGo = keepAlive();
  let cancelWarning: (() => void) | undefined;
  let signalledAt: number | undefined;
  let failed = false;
  const noteFailure = (): void => {
    failed = true;
  };
  const services = Context.make(Scope.Scope, scope).pipe(
    Context.add(TopLevelParts, parts),
    Context.add(ProgramStart, new Start()),
    Context.add(OnFailedShutdown, noteFailure),
  );

  const shutDown = (): void => {
    const first = [...parts].filter((part) => stopsFirst(part, scope)).reverse();
    const suspension = new Suspension();
    suspension.interrupt(fiber);
    if (runnable instanceof AsyncProgram) runnable.interrupt(suspension);
    fork(services, Effect.forEach(first, stopTreeOf, { discard: true })).addObserver(() => {
      // An `async` program is waited for only while something is left that could end it.
      if (runnable instanceof AsyncProgram) letGo();
      const warning = `The program's cleanup has run for over ${FINALIZER_PATIENCE} ms. A second signal ends it`;
      cancelWarning = backgroundTimeout(FINALIZER_PATIENCE, () => fork(toStderr, Effect.logWarning(warning)));
      suspension.release();
    });
  };
  const onSignal = (code: number): void => {
    if (signalledAt === undefined) {
      signalledAt = performance.now();
      shutDown();
    } else if (performance.now() - signalledAt > ECHO_MILLIS) process.exit(code);
  };
  const listeners = Object.entries(SIGNALS).map(([signal, code]) => [signal, () => onSignal(code)] as const);
  for (const [signal, listener] of listeners) process.on(signal, listener);

  const body = runnable instanceof AsyncProgram ? runnable.run(services, scope) : runnable;
  const main = Effect.onExit(body, (exit) => {
    if (exit._tag === "Success") warnIfUnrun(services, "The program", exit.value);
    letGo();
    letGo = keepAlive();
    return Scope.close(scope, exit);
  });
  const fiber = fork(services, main);
  fiber.addObserver((exit) => {
    for (const [signal, listener] of listeners) process.off(signal, listener);
    letGo();
    cancelWarning?.();
    if (exit._tag === "Failure" && !(signalledAt !== undefined && Cause.hasInterruptsOnly(exit.cause))) {
      noteFailure();
      logFailure(toStderr, "Error", "The program failed", unsuppressed(Cause.squash(exit.cause)));
    }
    if (failed) process.exitCode = 1;
    if (failed || signalledAt !== undefined) backgroundTimeout(LINGER_MILLIS, () => process.exit());
  });
}

/** Whether a part stops before the program unwinds. Any other stops when its scope closes. */
function stopsFirst(part: Lifecycle, programScope: Scope.Scope): boolean {
  if (part.kind === "sentinel" || part.watcher !== undefined || part.isAwaited) return true;
  return SELF_DRIVEN.includes(part.kind) && Context.getUnsafe(part.services, Scope.Scope) === programScope;
}

/** Stops the topmost sentinel above a part, which sets the order, or else the part itself. */
function stopTreeOf(part: Lifecycle): Effect.Effect<void> {
  let top = part;
  while (top.watcher !== undefined && top.watcher.parent.status !== "stopped") top = top.watcher.parent;
  return top.status === "stopped" ? Effect.void : top.shutDown();
}

/** The error of a disposal that failed, which `await using` wraps together with the error that was unwinding. */
function unsuppressed(error: unknown): unknown {
  return error instanceof Error && error.name === "SuppressedError" && "error" in error ? error.error : error;
}
