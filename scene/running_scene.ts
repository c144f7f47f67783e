import * as Cause from "effect/Cause";
import type * as Context from "effect/Context";
import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import {
  captureAsyncContext,
  flagOption,
  functionOption,
  isCancellation,
  isPending,
  knownOptions,
  millisOption,
  nameOption,
  optionalFunction,
  periodOption,
  runWork,
  warnIfUnrun,
} from "../loop/internal.ts";
import { InvalidOption, type Name } from "../loop/mod.ts";
import { PropAlreadyExists, PropNotFound, SceneFull } from "./errors.ts";
import { Flags } from "./flags.ts";
import { forkedWork } from "./forked_work.ts";
import { type AnyKey, keyOption } from "./key.ts";
import { HeldLease } from "./lease.ts";
import { Lifetime } from "./lifetime.ts";
import { ReentrancyToken } from "./reentrancy_token.ts";
import { type Cleanup, Props, readProp } from "./props.ts";
import type { Scene } from "./scene.ts";
import { KeyLocks, LockRequest } from "./key_locks.ts";

/** A call's result. Its precise type is in the `Scene` interface. */
type Call = Effect.Effect<unknown, unknown, unknown>;
type Services = Context.Context<never>;
type Full = Exit.Exit<never, SceneFull>;
type WaitOptions = { readonly timeout?: Duration.Input };

/** The calls of a `Scene`. Each tests the status and acts in one step, since a fiber may yield between any two. */
export class RunningScene extends Lifetime {
  #props: Props | undefined;
  #flags: Flags | undefined;
  #locks: KeyLocks | undefined;

  /** The scene as its users see it. */
  get typed(): Scene {
    // The types of keys and callbacks exist only for the compiler, which checks them against the interface.
    return this satisfies Record<keyof Scene, unknown> as unknown as Scene;
  }

  /** Its props, for the inspector. Looking at them is no activity. */
  get values(): ReadonlyMap<string, unknown> | undefined {
    return this.#props;
  }

  store(key: AnyKey, value: unknown, options?: { cleanup?: Cleanup["call"]; flag?: boolean }): Call {
    return this.#call(key, options, ["cleanup", "flag"], (name, services) => {
      const call = optionalFunction("cleanup", options?.cleanup);
      const flag = flagOption("flag", options?.flag);
      const cleanup = call && { call, services, asyncContext: captureAsyncContext() };
      return this.#writeAtOnce(name, (): Effect.Effect<void, PropAlreadyExists | SceneFull> => {
        if (this.#props?.has(name)) return Effect.fail(new PropAlreadyExists(name));
        return this.#put(name, value, cleanup, flag) ?? Effect.void;
      });
    });
  }

  fetch(key: AnyKey): Call {
    return this.#call(key, undefined, [], (name) => readProp(this.#props, name));
  }

  dispose(key: AnyKey): Call {
    return this.#call(key, undefined, [], (name) => {
      // The cleanup is waited for after the lock is released, since it may write the key itself.
      const begun = this.#writeAtOnce(name, () => Effect.succeed(this.#ensureProps().dispose(this, name)));
      return Effect.flatten(begun);
    });
  }

  update(key: AnyKey, change: (value: unknown) => unknown, options?: { initial?: unknown }): Call {
    return this.#call(key, options, ["initial"], (name) => {
      functionOption("change", change);
      return this.#write(name, ({ token }, services) => {
        const props = this.#ensureProps();
        const exists = props.has(name);
        if (!exists && !(options && "initial" in options)) return Effect.fail(new PropNotFound(name));
        const commit = (value: unknown): Call => {
          if (!this.checkActive()) return Effect.fail(this.reason);
          return this.#put(name, value) ?? Effect.succeed(value);
        };
        const result = token.around(() => change(exists ? props.get(name) : options?.initial));
        if (!isPending(result)) return commit(result);
        // The scene may end, or the caller be interrupted, before anything has listened to the Promise.
        if (result instanceof Promise) result.catch(() => {});
        return Effect.flatMap(this.#attend(name, token, services, runWork(() => result)), (value) => {
          this.touch();
          return commit(value);
        });
      });
    });
  }

  acquire(key: AnyKey, resource: Call, options?: { flag?: boolean }): Call {
    return this.#call(key, options, ["flag"], (name) => {
      if (!Effect.isEffect(resource)) throw new InvalidOption("resource", "an Effect", resource);
      const flag = flagOption("flag", options?.flag);
      return this.#write(name, ({ token }, services) => {
        if (this.#props?.has(name)) return Effect.fail(new PropAlreadyExists(name));
        const scope = Scope.makeUnsafe();
        const close = (): Call => Scope.close(scope, this.error === undefined ? Exit.void : Exit.fail(this.error));
        const keep = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void, SceneFull> => {
          if (exit._tag === "Failure" || !this.touch()) return Scope.close(scope, exit);
          const full = this.#put(
            name,
            exit.value,
            { call: close, services, asyncContext: captureAsyncContext() },
            flag,
          );
          return full ? Effect.andThen(Scope.close(scope, full), full) : Effect.void;
        };
        return this.#attend(name, token, services, Effect.onExit(Scope.provide(resource, scope), keep));
      });
    });
  }

  lease(key: AnyKey, options?: { duration?: Duration.Input }): Call {
    return this.#call(key, options, ["duration"], (name) => {
      const duration = periodOption("duration", options?.duration, 10_000);
      const locks = this.#ensureLocks();
      const request = new LockRequest(name, true);
      const set = (value: unknown) => this.#put(name, value) ?? Effect.void;
      let lease: HeldLease | undefined;
      const granted = locks.enter(request, () => {
        lease = new HeldLease(locks, request, duration, set);
        return Effect.succeed(lease);
      });
      return Effect.onError(granted, () => lease?.release ?? Effect.sync(() => locks.leave(request)));
    });
  }

  fork(work: unknown, options?: { name?: Name }): Call {
    return this.#call("", options, ["name"], (_, callers) => {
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

  flag(topic: AnyKey): Call {
    return this.#call(topic, undefined, [], (name) => {
      return this.#refuseFlag(name) ?? Effect.succeed(this.#ensureFlags().raise(name));
    }, "topic");
  }

  unflag(topic: AnyKey): Call {
    return this.#call(topic, undefined, [], (name) => Effect.succeed(this.#flags?.lower(name)), "topic");
  }

  waitFlag(topic: AnyKey, options?: WaitOptions): Call {
    return this.#waitFlag(topic, options, () => Effect.void);
  }

  waitFlagAndFetch(key: AnyKey, options?: WaitOptions): Call {
    return this.#waitFlag(key, options, (name) => {
      return this.touch() ? readProp(this.#props, name) : Effect.fail(this.reason);
    });
  }

  protected vacate(): Array<() => void> {
    const cleanups = this.#props?.cleanups(this) ?? [];
    this.#locks?.close();
    this.#props = undefined;
    this.#flags = undefined;
    this.#locks = undefined;
    return cleanups;
  }

  protected over(): void {
    this.runtime.releaseTimers();
  }

  #ensureProps(): Props {
    this.#props ??= new Props();
    return this.#props;
  }

  #ensureFlags(): Flags {
    this.#flags ??= new Flags();
    return this.#flags;
  }

  #ensureLocks(): KeyLocks {
    this.#locks ??= new KeyLocks(this);
    return this.#locks;
  }

  /** What every call begins with: the status, the key, the options, and the note of activity. */
  #call(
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

  #waitFlag(topic: AnyKey, options: WaitOptions | undefined, read: (name: string) => Effect.Effect<unknown, unknown>) {
    return this.#call(topic, options, ["timeout"], (name) => {
      const timeout = millisOption("timeout", options?.timeout, Infinity);
      return this.#ensureFlags().wait(this, name, timeout, () => read(name));
    }, "topic");
  }

  /** Every write ends here. It gives a failure, and changes nothing, where there is no room. */
  #put(name: string, value: unknown, cleanup?: Cleanup, flag = false): Full | undefined {
    const props = this.#ensureProps();
    const { maxKeys } = this.runtime.limits;
    if (props.size >= maxKeys && !props.has(name)) return Exit.fail(new SceneFull(name, "props", maxKeys));
    const full = flag && this.#refuseFlag(name);
    if (full) return full;
    props.add(name, value, cleanup);
    if (flag) this.#ensureFlags().raise(name);
  }

  #refuseFlag(name: string): Full | undefined {
    const { maxKeys } = this.runtime.limits;
    return this.#flags?.fits(name, maxKeys) === false ? Exit.fail(new SceneFull(name, "flags", maxKeys)) : undefined;
  }

  /** Holds the key for as long as `write` takes. */
  #write<A, E, R>(name: string, write: (request: LockRequest, services: Services) => Effect.Effect<A, E, R>) {
    const locks = this.#ensureLocks();
    const request = new LockRequest(name);
    return Effect.onExit(locks.enter(request, (services) => write(request, services)), () => {
      locks.leave(request);
      return Effect.void;
    });
  }

  /** A write that is one step needs no lock, unless another writer holds the key. */
  #writeAtOnce<A, E>(name: string, write: () => Effect.Effect<A, E>): Effect.Effect<A, unknown> {
    return this.#locks?.isHeld(name) ? this.#write(name, write) : write();
  }

  /** Runs an Effect for a caller who waits. It is interrupted with the caller, and by the scene's end. */
  #attend(name: string, token: ReentrancyToken, services: Services, effect: Call): Call {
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
