/**
 * The calls of a scene in a store. Each is a step of a transaction on its record. A writer first takes the key's lock in
 * this process, as in memory, and then a ticket in the record.
 */
import { type Duration, Effect, Exit } from "../../loop/effect.ts";
import {
  flagOption,
  functionOption,
  isPending,
  millisOption,
  periodOption,
  runWork,
  type Timer,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { Call, Services } from "../base_scene.ts";
import { LeaseExpired, PropAlreadyExists, PropNotFound, WaitedTooLong } from "../errors.ts";
import type { AnyKey } from "../key.ts";
import { type KeyLocks, LockRequest } from "../key_locks.ts";
import { HeldLease, type Setter } from "../lease.ts";
import type { ReentrancyToken } from "../reentrancy_token.ts";
import { decodeValue, encodeValue } from "./format.ts";
import { SceneHandle } from "./handle.ts";
import type { Step } from "./record.ts";
import type { SceneState } from "./state.ts";
import { TICKET_LIFE } from "./tickets.ts";

const LONGEST_KEY = 1024;
const NO_CLOSURES = "left out in a registry with a store, which cannot keep a function or an open resource. " +
  "Give the registry `onEnd` instead";

type WaitOptions = { readonly timeout?: Duration.Input };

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

/** A scene in a store. */
export class DurableScene extends SceneHandle {
  /** What all its tickets begin with, and how many it has had. */
  #prefix: string | undefined;
  #tickets = 0;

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
    return this.call(key, undefined, [], (name) => this.transact((state) => read(state, name)));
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
            state.tickets.hold(name, ticket, now + TICKET_LIFE);
            const changed = this.#runChange(name, token, services, () => {
              return change(before === undefined ? options?.initial : decodeValue(before));
            });
            return Effect.flatMap(this.#renewing(name, ticket, changed), (value) => {
              const text = encodeValue(name, value);
              return this.transact((state, now) => {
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
            const left = now + duration - this.host.space.now;
            const giveBack = Effect.promise(() => this.#giveBack(ticket));
            lease = new StoredLease(locks, request, left, this.#setterOf(name, ticket), giveBack);
            return Effect.succeed(lease);
          });
        });
      const granted = locks.enter(request, () => this.#withTicket(take));
      return Effect.onError(granted, () => lease?.release ?? Effect.sync(() => locks.leave(request)));
    });
  }

  flag(topic: AnyKey): Call {
    return this.call(topic, undefined, [], (name) => {
      storable("topic", name);
      return this.transact((state) => failIf(state.raise(name, this.runtime.limits.maxKeys)));
    }, "topic");
  }

  unflag(topic: AnyKey): Call {
    return this.call(topic, undefined, [], (name) => {
      return this.transact((state) => Effect.succeed(state.lower(name)));
    }, "topic");
  }

  waitFlag(topic: AnyKey, options?: WaitOptions): Call {
    return this.#waitFlag(topic, options, () => Effect.void);
  }

  waitFlagAndFetch(key: AnyKey, options?: WaitOptions): Call {
    return this.#waitFlag(key, options, read);
  }

  protected giveBackAll(): void {
    const { state, isWorking } = this.record;
    if (this.#prefix && (isWorking || state.tickets.has(this.#prefix))) this.#giveBack(this.#prefix);
  }

  #put(state: SceneState, name: string, text: string, flag = false): Call {
    return failIf(state.put(name, text, flag, this.runtime.limits.maxKeys));
  }

  #setterOf(name: string, ticket: string): Setter {
    return (value) => {
      const text = encodeValue(name, value);
      const written = this.transact((state, now) => {
        const isHeld = state.tickets.holderOf(name, now) === ticket;
        return isHeld ? this.#put(state, name, text) : Effect.fail(new LeaseExpired(name));
      });
      return written as ReturnType<Setter>; // Those are the failures of the step and of `transact`.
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
        if (Exit.hasInterrupts(exit) || this.record.state.tickets.has(ticket)) this.#giveBack(ticket);
      }));
  }

  #giveBack(ticket: string): Promise<void> {
    const step: Step = (state) => Effect.succeed(state.tickets.giveBack(ticket));
    return this.inBackground(step, "could not unlock a prop, which stays locked until its time runs out");
  }

  /** Runs `step` once no other process is ahead in the line for the key. */
  #inTurn(name: string, ticket: string, step: Step): Call {
    const attempt: Call = this.transact((state, now) => {
      if (state.tickets.admits(name, ticket, now)) return step(state, now);
      const left = state.tickets.enqueue(name, ticket, now) - now;
      const isFirst = (state: SceneState): boolean => state.tickets.admits(name, ticket, this.host.space.now);
      return this.until((state) => isFirst(state) ? attempt : undefined, left, () => attempt);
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
        this.inBackground(renew, "could not keep a prop locked during its change");
        plan();
      });
    };
    return Effect.ensuring(Effect.andThen(Effect.sync(plan), work), Effect.sync(() => timer?.cancel()));
  }

  #waitFlag(topic: AnyKey, options: WaitOptions | undefined, then: (state: SceneState, name: string) => Call): Call {
    return this.call(topic, options, ["timeout"], (name) => {
      const timeout = millisOption("timeout", options?.timeout, Infinity);
      const tooLong = (): Call => Effect.fail(new WaitedTooLong(name, timeout));
      return this.transact((state) => {
        if (state.flags.has(name)) return then(state, name);
        if (timeout === 0) return tooLong();
        const since = state.serial;
        const look = (state: SceneState): Call | undefined =>
          state.wasRaised(name, since) ? then(state, name) : undefined;
        // Another process may have raised the flag since the last poll.
        const lookOnceMore = (): Call => this.transact((state) => look(state) ?? tooLong(), false);
        return this.until(look, timeout, lookOnceMore);
      });
    }, "topic");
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
