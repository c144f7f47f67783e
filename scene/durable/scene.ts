/**
 * The calls of a scene in a store. Each is a step of a transaction on its record.
 *
 * - The record decides. `status` and `error` say what this process has learned from it.
 * - A writer first takes the key's lock in this process, as in memory, and then a ticket in the record.
 * - Whoever waits on the scene, or has work in it, holds its watcher, and so hears of an end elsewhere.
 */
import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import type * as Fiber from "effect/Fiber";
import {
  type Failure,
  flagOption,
  functionOption,
  isPending,
  millisOption,
  periodOption,
  runWork,
  type Timer,
} from "../../loop/internal.ts";
import { InvalidOption, type Name } from "../../loop/mod.ts";
import type { StoredRecord } from "../../store/internal.ts";
import { BaseScene, type Call, type Services } from "../base_scene.ts";
import {
  LeaseExpired,
  PropAlreadyExists,
  PropNotFound,
  RegistryClosed,
  type SceneError,
  WaitedTooLong,
} from "../errors.ts";
import type { AnyKey } from "../key.ts";
import { type KeyLocks, LockRequest } from "../key_locks.ts";
import { HeldLease, type Setter } from "../lease.ts";
import type { ReentrancyToken } from "../reentrancy_token.ts";
import type { TaskPlan } from "../tasks.ts";
import type { Endings } from "./endings.ts";
import { decodeValue, encodeValue } from "./format.ts";
import { defectOf, LOOK, SceneRecord, type Step } from "./record.ts";
import type { SceneSpace } from "./space.ts";
import type { SceneState } from "./state.ts";
import { TICKET_LIFE } from "./tickets.ts";
import { Watcher } from "./watcher.ts";

const LONGEST_KEY = 1024;
const NO_CLOSURES = "left out in a registry with a store, which cannot keep a function or an open resource. " +
  "Give the registry `onEnd` instead";

type WaitOptions = { readonly timeout?: Duration.Input };

/** What a durable scene needs of its registry. */
export interface SceneHost {
  readonly space: SceneSpace;
  readonly endings: Endings;
  /** The scene has left `active`. `isHere` says whether this process has ended it in the store. */
  finishing(scene: DurableScene, isHere: boolean): void;
  over(scene: DurableScene): void;
}

/** A lease that is also a ticket in the store. */
class StoredLease extends HeldLease {
  readonly #giveBack: Effect.Effect<void>;

  constructor(locks: KeyLocks, request: LockRequest, duration: number, set: Setter, giveBack: Effect.Effect<void>) {
    super(locks, request, duration, set);
    this.#giveBack = giveBack;
  }

  override get release(): Effect.Effect<void> {
    return Effect.uninterruptible(Effect.andThen(super.release, this.#giveBack));
  }
}

/** This process's handle on a stored scene. */
export class DurableScene extends BaseScene {
  readonly #host: SceneHost;
  readonly #record: SceneRecord;
  readonly #watcher: Watcher;
  /** What all its tickets begin with, and how many it has had. */
  #prefix: string | undefined;
  #tickets = 0;
  #endedHere: { readonly announce: Call | undefined } | undefined;

  constructor(host: SceneHost, stored: StoredRecord, state: SceneState) {
    super(host.space.runtime);
    this.#host = host;
    const owner = {
      changed: (): void => this.#watcher.changed(),
      ended: (failure: Failure | undefined, here?: { readonly announce: Call | undefined }): void => {
        this.#endedHere = here;
        this.end(failure);
      },
    };
    this.#record = new SceneRecord(host.space, host.endings, owner, stored, state);
    this.#watcher = new Watcher(host.space, this.#record, () => this.#inBackground(LOOK, "could not read a scene"));
  }

  override get id(): string {
    return this.#record.state.id;
  }

  /** Its record, for the registry. */
  get record(): SceneRecord {
    return this.#record;
  }

  /** Its props as this process last saw them, for the inspector. */
  get values(): ReadonlyMap<string, unknown> {
    return new Map(this.#record.state.props.entries().map(([key, text]) => [key, decodeValue(text)]));
  }

  store(key: AnyKey, value: unknown, options?: { cleanup?: unknown; flag?: boolean }): Call {
    return this.call(key, options, ["cleanup", "flag"], (name) => {
      if (options?.cleanup !== undefined) throw new InvalidOption("cleanup", NO_CLOSURES, options.cleanup);
      const flag = flagOption("flag", options?.flag);
      const text = encodeValue(storable("key", name), value);
      return this.#writeAtOnce(name, (state) => {
        return state.props.has(name) ? Effect.fail(new PropAlreadyExists(name)) : this.#put(state, name, text, flag);
      });
    });
  }

  fetch(key: AnyKey): Call {
    return this.call(key, undefined, [], (name) => this.#transact((state) => read(state, name)));
  }

  dispose(key: AnyKey): Call {
    return this.call(key, undefined, [], (name) =>
      this.#writeAtOnce(name, (state) => {
        const value = read(state, name);
        if (state.props.has(name)) state.remove(name);
        return value;
      }));
  }

  update(key: AnyKey, change: (value: unknown) => unknown, options?: { initial?: unknown }): Call {
    return this.call(key, options, ["initial"], (name) => {
      functionOption("change", change);
      return this.locked(storable("key", name), ({ token }, services) =>
        this.#withTicket((ticket) => {
          const attempt: Call = this.#inTurn(name, ticket, (state, now) => {
            const before = state.props.get(name);
            if (before === undefined && !(options && "initial" in options)) return Effect.fail(new PropNotFound(name));
            // With nobody to keep out, a ticket would only cost a commit.
            const needsTicket = !this.#host.space.records.isAlone;
            if (needsTicket) state.tickets.hold(name, ticket, now + TICKET_LIFE);
            const changed = this.#runChange(name, token, services, () => {
              return change(before === undefined ? options?.initial : decodeValue(before));
            });
            return Effect.flatMap(needsTicket ? this.#renewing(name, ticket, changed) : changed, (value) => {
              const text = encodeValue(name, value);
              return this.#transact((state, now) => {
                // This process has stalled for longer than its ticket lasted, and another writer has had the key.
                if (!state.tickets.admits(name, ticket, now) || state.props.get(name) !== before) return attempt;
                state.tickets.giveBack(ticket);
                return Effect.as(this.#put(state, name, text), value);
              });
            });
          });
          return attempt;
        }));
    });
  }

  acquire(key: AnyKey, resource: unknown): Call {
    return this.call(key, undefined, [], () => Effect.fail(new InvalidOption("acquire", NO_CLOSURES, resource)));
  }

  lease(key: AnyKey, options?: { duration?: Duration.Input }): Call {
    return this.call(key, options, ["duration"], (name) => {
      const duration = periodOption("duration", options?.duration, 10_000);
      const locks = this.ensureLocks();
      const request = new LockRequest(storable("key", name), true);
      let lease: StoredLease | undefined;
      const take = (ticket: string): Call =>
        this.#inTurn(name, ticket, (state, now) => {
          state.tickets.hold(name, ticket, now + duration);
          return Effect.suspend(() => {
            if (this.status !== "active") return Effect.fail(this.reason);
            const left = now + duration - this.#host.space.now;
            const giveBack = Effect.promise(() => this.#giveBack(ticket));
            lease = new StoredLease(locks, request, left, this.#setterOf(name, ticket), giveBack);
            return Effect.succeed(lease);
          });
        });
      const granted = locks.enter(request, () => this.#withTicket(take));
      return Effect.onError(granted, () => lease?.release ?? Effect.sync(() => locks.leave(request)));
    });
  }

  override fork(work: unknown, options?: { name?: Name }): Call {
    return Effect.andThen(this.#transact(LOOK), super.fork(work, options));
  }

  flag(topic: AnyKey): Call {
    return this.call(topic, undefined, [], (name) => {
      storable("topic", name);
      return this.#transact((state) => failIf(state.raise(name, this.runtime.limits.maxKeys)));
    }, "topic");
  }

  unflag(topic: AnyKey): Call {
    return this.call(topic, undefined, [], (name) => {
      return this.#transact((state) => Effect.succeed(state.lower(name)));
    }, "topic");
  }

  waitFlag(topic: AnyKey, options?: WaitOptions): Call {
    return this.#waitFlag(topic, options, () => Effect.void);
  }

  waitFlagAndFetch(key: AnyKey, options?: WaitOptions): Call {
    return this.#waitFlag(key, options, read);
  }

  override get stop(): Effect.Effect<void, SceneError> {
    return Effect.andThen(this.#finish(undefined), super.stop);
  }

  override abort(error: unknown): Effect.Effect<void> {
    return Effect.andThen(this.#finish({ error }), super.abort(error));
  }

  override get wait(): Effect.Effect<void, SceneError> {
    const wait = super.wait;
    const hold = Effect.sync(() => this.#hold());
    return Effect.acquireUseRelease(hold, () => wait, (release) => Effect.sync(release));
  }

  override onEnd(listener: (error: unknown) => void): () => void {
    const release = this.#hold();
    const forget = super.onEnd(listener);
    return () => {
      forget();
      release();
    };
  }

  override startTask<A, E>(plan: TaskPlan<A, E>): Fiber.Fiber<A, E> {
    const release = this.#hold();
    return super.startTask({
      ...plan,
      done: (exit) => {
        release();
        plan.done(exit);
      },
    });
  }

  /** Ends this handle as its registry closes. The scene stays in the store, and its keys are free at once. */
  detach(): void {
    if (this.status !== "active") return;
    const { state, isWorking } = this.#record;
    if (this.#prefix && (isWorking || state.tickets.has(this.#prefix))) this.#giveBack(this.#prefix);
    this.end({ error: new RegistryClosed() });
  }

  protected vacate(): Array<() => void> {
    this.closeLocks();
    this.#watcher.stop();
    this.#host.finishing(this, this.#endedHere !== undefined);
    const effect = this.#endedHere?.announce;
    return effect ? [() => this.startOnEnd(effect)] : [];
  }

  protected over(): void {
    this.#host.over(this);
  }

  #hold(): () => void {
    return this.status === "active" ? this.#watcher.hold() : () => {};
  }

  /** Runs a step, and goes on with what it returns. An interruption does not take the step back. */
  #transact(step: Step, isActivity = true): Call {
    return Effect.suspend(() => {
      if (this.status !== "active") return Effect.fail(this.reason);
      if (this.#host.space.isClosed) return Effect.fail(new RegistryClosed());
      const stored = Effect.promise(() => this.#record.transact(step, isActivity));
      return Effect.flatMap(stored, (outcome) => outcome ?? Effect.fail(this.reason));
    });
  }

  /** Runs a step that no caller waits for. */
  async #inBackground(step: Step, problem: string): Promise<void> {
    if (this.status !== "active") return;
    const defect = defectOf(await this.#record.transact(step, false));
    if (defect) this.#host.space.warn(problem, defect.error);
  }

  /** Ends the scene in the store, unless it has ended. */
  #finish(failure: Failure | undefined): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.#host.space.isClosed) this.detach();
      // Its only typed failure is that the scene has ended, and it needs no services.
      return Effect.ignore(this.#transact((state) => Effect.succeed(state.finish(failure)), false)) as Effect.Effect<
        void
      >;
    });
  }

  #put(state: SceneState, name: string, text: string, flag = false): Call {
    return failIf(state.put(name, text, flag, this.runtime.limits.maxKeys));
  }

  #setterOf(name: string, ticket: string): Setter {
    return (value) => {
      const text = encodeValue(name, value);
      const written = this.#transact((state, now) => {
        const isHeld = state.tickets.holderOf(name, now) === ticket;
        return isHeld ? this.#put(state, name, text) : Effect.fail(new LeaseExpired(name));
      });
      return written as ReturnType<Setter>; // Those are the failures of the step and of `#transact`.
    };
  }

  #runChange(name: string, token: ReentrancyToken, services: Services, change: () => unknown): Call {
    return Effect.suspend(() => {
      if (this.status !== "active") return Effect.fail(this.reason);
      const result = token.around(change);
      if (!isPending(result)) return Effect.succeed(result);
      // The scene may end, or the caller be interrupted, before anything has listened to the Promise.
      if (result instanceof Promise) result.catch(() => {});
      return this.attend(name, token, services, runWork(() => result));
    });
  }

  /** A write that is one step. It needs a ticket only if it has to wait. */
  #writeAtOnce(name: string, step: Step): Call {
    return this.locked(name, () =>
      this.#withTicket((ticket) =>
        this.#inTurn(name, ticket, (state, now) => {
          state.tickets.giveBack(ticket);
          return step(state, now);
        })
      ));
  }

  /** Makes the token of a ticket, and gives the ticket back if `use` does not succeed. */
  #withTicket(use: (ticket: string) => Call): Call {
    this.#prefix ??= crypto.randomUUID();
    this.#tickets++;
    const ticket = `${this.#prefix}:${this.#tickets}.`;
    return Effect.onExit(use(ticket), (exit) =>
      Effect.sync(() => {
        if (exit._tag === "Success") return;
        // After an interruption, the step that takes the ticket may be still to come.
        if (Exit.hasInterrupts(exit) || this.#record.state.tickets.has(ticket)) this.#giveBack(ticket);
      }));
  }

  #giveBack(ticket: string): Promise<void> {
    const step: Step = (state) => Effect.succeed(state.tickets.giveBack(ticket));
    return this.#inBackground(step, "could not unlock a prop, which stays locked until its time runs out");
  }

  /** Runs `step` once no other process is ahead in the line for the key. */
  #inTurn(name: string, ticket: string, step: Step): Call {
    const attempt: Call = this.#transact((state, now) => {
      if (state.tickets.admits(name, ticket, now)) return step(state, now);
      const left = state.tickets.enqueue(name, ticket, now) - now;
      const isFirst = (state: SceneState): boolean => state.tickets.admits(name, ticket, this.#host.space.now);
      return this.#until((state) => isFirst(state) ? attempt : undefined, left, () => attempt);
    });
    return attempt;
  }

  /** Keeps a ticket from running out while `work` runs. */
  #renewing(name: string, ticket: string, work: Call): Call {
    let timer: Timer | undefined;
    const renew: Step = (state, now) => {
      if (state.tickets.holderOf(name, now) === ticket) state.tickets.hold(name, ticket, now + TICKET_LIFE);
      return Effect.void;
    };
    const plan = (): void => {
      timer = this.runtime.timers.after(TICKET_LIFE / 3, () => {
        this.#inBackground(renew, "could not keep a prop locked during its change");
        plan();
      });
    };
    return Effect.ensuring(Effect.andThen(Effect.sync(plan), work), Effect.sync(() => timer?.cancel()));
  }

  #waitFlag(topic: AnyKey, options: WaitOptions | undefined, then: (state: SceneState, name: string) => Call): Call {
    return this.call(topic, options, ["timeout"], (name) => {
      const timeout = millisOption("timeout", options?.timeout, Infinity);
      const tooLong = (): Call => Effect.fail(new WaitedTooLong(name, timeout));
      return this.#transact((state) => {
        if (state.flags.has(name)) return then(state, name);
        if (timeout === 0) return tooLong();
        const since = state.serial;
        const look = (state: SceneState): Call | undefined =>
          state.wasRaised(name, since) ? then(state, name) : undefined;
        // Another process may have raised the flag since the last poll.
        const lookOnceMore = (): Call => this.#transact((state) => look(state) ?? tooLong(), false);
        return this.#until(look, timeout, lookOnceMore);
      });
    }, "topic");
  }

  /** Waits until `look` returns what to go on with. After `millis` it goes on with `late` instead. */
  #until(look: (state: SceneState) => Call | undefined, millis: number, late: () => Call): Call {
    const seen = Effect.suspend(() => {
      // A flag that went up just before the scene ended still counts.
      const next = look(this.#record.state);
      if (next !== undefined) return Effect.succeed(next);
      return this.suspend<Call>((resume) => {
        const check = (): void => {
          const next = look(this.#record.state);
          // The waiter goes on in a later turn, and not inside the transaction that woke it.
          if (next !== undefined) resume(Effect.as(Effect.yieldNow, next));
        };
        const next = look(this.#record.state);
        if (next !== undefined) return resume(Effect.succeed(next));
        const unlisten = this.#watcher.listen(check);
        const timer = this.runtime.timers.after(millis, () => resume(Effect.sync(late)));
        return () => {
          unlisten();
          timer.cancel();
        };
      });
    });
    return Effect.flatten(seen);
  }
}

function read(state: SceneState, name: string): Call {
  const text = state.props.get(name);
  return text === undefined ? Effect.fail(new PropNotFound(name)) : Effect.sync(() => decodeValue(text));
}

function failIf(error: Error | undefined): Call {
  return error ? Effect.fail(error) : Effect.void;
}

/** Returns a key or topic that is about to be stored. It throws `InvalidOption`. */
function storable(role: string, name: string): string {
  if (name.length <= LONGEST_KEY) return name;
  throw new InvalidOption(role, `at most ${LONGEST_KEY} characters long in a registry with a store`, name);
}
