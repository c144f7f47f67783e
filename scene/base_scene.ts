import { Cause, type Context, Effect, type Exit, Fiber } from "../loop/effect.ts";
import { isCancellation, knownOptions, nameOption, warnIfUnrun } from "../loop/internal.ts";
import { InvalidOption, type Name } from "../loop/mod.ts";
import { forkedWork } from "./forked_work.ts";
import { type AnyKey, keyOption } from "./key.ts";
import { KeyLocks, LockRequest } from "./key_locks.ts";
import { Lifetime } from "./lifetime.ts";
import { ReentrancyToken } from "./reentrancy_token.ts";

/** A call's result. Its precise type is in the `Scene` interface. */
export type Call = Effect.Effect<unknown, unknown, unknown>;
export type Services = Context.Context<never>;

/** What scenes in memory and in a store have in common: the start of a call, the locks of keys, and forked work. */
export abstract class BaseScene extends Lifetime {
  #locks: KeyLocks | undefined;

  /** Its props, for the inspector. Looking at them is no activity. */
  abstract get values(): ReadonlyMap<string, unknown> | undefined;

  fork(work: unknown, options?: { name?: Name }): Call {
    return this.call("", options, ["name"], (_, callers) => {
      const name = nameOption("name", options?.name, "forked work");
      const effect = forkedWork(work);
      const done = (exit: Exit.Exit<unknown, unknown>): void => {
        if (exit._tag === "Success") return warnIfUnrun(callers, `"${name}" in a scene`, exit.value);
        if (this.status !== "active" || isCancellation(exit.cause)) return;
        this.runtime.log.warn(() => `"${name}" failed in scene ${this.id}`, Cause.squash(exit.cause));
      };
      return Effect.succeed(
        ReentrancyToken.outside(() => this.startTask({ name, services: ReentrancyToken.none(callers), effect, done })),
      );
    });
  }

  protected ensureLocks(): KeyLocks {
    this.#locks ??= new KeyLocks(this);
    return this.#locks;
  }

  /** Runs a registry's `onEnd` as a cleanup. */
  protected startOnEnd(effect: Call): void {
    this.startTask({ name: "onEnd", isCleanup: true, services: this.runtime.services, effect, done() {} });
  }

  protected isLocked(name: string): boolean {
    return this.#locks?.isHeld(name) ?? false;
  }

  protected closeLocks(): void {
    this.#locks?.close();
    this.#locks = undefined;
  }

  /** What every call begins with: the status, the key, the options, and the note of activity. */
  protected call(
    key: AnyKey,
    options: object | undefined,
    known: string[],
    act: (name: string, by: Services) => Call,
    role = "key",
  ): Call {
    return Effect.withFiber(({ context }) => {
      if (this.status !== "active") return Effect.fail(this.reason);
      try {
        if (options !== undefined) knownOptions(options, known);
        const name = keyOption(role, key);
        return this.touch() ? act(name, context) : Effect.fail(this.reason);
      } catch (error) {
        return error instanceof InvalidOption ? Effect.fail(error) : Effect.die(error);
      }
    });
  }

  /** Holds the key for as long as `write` takes. */
  protected locked<A, E, R>(
    name: string,
    write: (request: LockRequest, services: Services) => Effect.Effect<A, E, R>,
  ): Effect.Effect<A, unknown, R> {
    const locks = this.ensureLocks();
    const request = new LockRequest(name);
    return Effect.onExit(locks.enter(request, (services) => write(request, services)), () => {
      locks.leave(request);
      return Effect.void;
    });
  }

  /** Runs an Effect for a caller who waits. It is interrupted with the caller, and by the scene's end. */
  protected attend(name: string, token: ReentrancyToken, services: Services, effect: Call): Call {
    let fiber: Fiber.Fiber<unknown, unknown> | undefined;
    const outcome = this.suspend<unknown, unknown>((resume) => {
      const done = (exit: Exit.Exit<unknown, unknown>): void => {
        resume(this.status === "active" ? exit : Effect.fail(this.reason));
      };
      fiber = token.around(() => this.startTask({ name, services: token.addTo(services), effect, done }));
    });
    return Effect.onInterrupt(outcome, () => fiber ? Fiber.interrupt(fiber) : Effect.void);
  }
}
