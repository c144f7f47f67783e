/**
 * A scene in memory: its props, flags and the locks on its keys. `Lifetime`, its base, owns its status and its end.
 *
 * The writers of one key take turns, and nothing is written once the scene has ended. Users call it as a `Scene`.
 */
import { type Duration, Effect, Exit, Scope } from "../loop/effect.ts";
import {
  captureAsyncContext,
  flagOption,
  functionOption,
  isPending,
  millisOption,
  optionalFunction,
  periodOption,
  runWork,
} from "../loop/internal.ts";
import { InvalidOption } from "../loop/mod.ts";
import { BaseScene, type Call } from "./base_scene.ts";
import { PropAlreadyExists, PropNotFound, SceneFull } from "./errors.ts";
import { Flags } from "./flags.ts";
import type { AnyKey } from "./key.ts";
import { LockRequest } from "./key_locks.ts";
import { HeldLease } from "./lease.ts";
import { type Cleanup, Props, readProp } from "./props.ts";

type Full = Exit.Exit<never, SceneFull>;
type WaitOptions = { readonly timeout?: Duration.Input };

/** The calls of a scene in memory. Each tests the status and acts in one step, since a fiber may yield between any two. */
export class RunningScene extends BaseScene {
  #props: Props | undefined;
  #flags: Flags | undefined;

  get values(): ReadonlyMap<string, unknown> | undefined {
    return this.#props;
  }

  store(key: AnyKey, value: unknown, options?: { cleanup?: Cleanup["call"]; flag?: boolean }): Call {
    return this.call(key, options, ["cleanup", "flag"], (name, services) => {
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
    return this.call(key, undefined, [], (name) => readProp(this.#props, name));
  }

  dispose(key: AnyKey): Call {
    return this.call(key, undefined, [], (name) => {
      // The cleanup is waited for after the lock is released, since it may write the key itself.
      const begun = this.#writeAtOnce(name, () => Effect.succeed(this.#ensureProps().dispose(this, name)));
      return Effect.flatten(begun);
    });
  }

  update(key: AnyKey, change: (value: unknown) => unknown, options?: { initial?: unknown }): Call {
    return this.call(key, options, ["initial"], (name) => {
      functionOption("change", change);
      return this.locked(name, ({ token }, services) => {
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
        return Effect.flatMap(this.attend(name, token, services, runWork(() => result)), (value) => {
          this.touch();
          return commit(value);
        });
      });
    });
  }

  acquire(key: AnyKey, resource: Call, options?: { flag?: boolean }): Call {
    return this.call(key, options, ["flag"], (name) => {
      if (!Effect.isEffect(resource)) throw new InvalidOption("resource", "an Effect", resource);
      const flag = flagOption("flag", options?.flag);
      return this.locked(name, ({ token }, services) => {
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
        return this.attend(name, token, services, Effect.onExit(Scope.provide(resource, scope), keep));
      });
    });
  }

  lease(key: AnyKey, options?: { duration?: Duration.Input }): Call {
    return this.call(key, options, ["duration"], (name) => {
      const duration = periodOption("duration", options?.duration, 10_000);
      const locks = this.ensureLocks();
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

  flag(topic: AnyKey): Call {
    return this.call(topic, undefined, [], (name) => {
      return this.#refuseFlag(name) ?? Effect.succeed(this.#ensureFlags().raise(name));
    }, "topic");
  }

  unflag(topic: AnyKey): Call {
    return this.call(topic, undefined, [], (name) => Effect.succeed(this.#flags?.lower(name)), "topic");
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
    this.closeLocks();
    this.#props = undefined;
    this.#flags = undefined;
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

  #waitFlag(topic: AnyKey, options: WaitOptions | undefined, read: (name: string) => Effect.Effect<unknown, unknown>) {
    return this.call(topic, options, ["timeout"], (name) => {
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

  /** A write that is one step needs no lock, unless another writer holds the key. */
  #writeAtOnce<A, E>(name: string, write: () => Effect.Effect<A, E>): Effect.Effect<A, unknown> {
    return this.isLocked(name) ? this.locked(name, write) : write();
  }
}
