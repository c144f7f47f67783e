// The behavior behind `Behaviors.keyed`. It owns the map of instances and decides when each ends. The cell may call
// `process` for several keys at once, but never twice for one. An instance stays in the map until it has ended, so that
// a key never has two, and one that is at work is never ended by another key or by the idle time.
import { Effect } from "../../../loop/effect.ts";
import { describe, IntrusiveList, isPending } from "../../../loop/internal.ts";
import { keepsAlarm, type KeyedSpec } from "../../api/builtin.ts";
import { NotDurable } from "../../api/errors.ts";
import { type CellEvent, Envelope } from "../../api/event.ts";
import { Topics } from "../../api/topics.ts";
import { BaseContext, ForwardingContext } from "../../messaging/base_context.ts";
import { RunningCellContext } from "../../messaging/cell_context.ts";
import { Alarm } from "../base/alarm.ts";
import { acknowledge } from "../base/controls.ts";
import type { AnyContext, Implementation } from "../base/implementation.ts";
import { BURST, pause } from "../base/pacing.ts";
import { andThen, orElse, whenSettled } from "../base/steps.ts";
import { Tally } from "../base/tally.ts";
import { Instance, type InstanceHost } from "./instance.ts";
import { InstanceContext } from "./instance_context.ts";

/** How many failures wait for their `recover`. One that is retried never gets it, so the oldest are forgotten. */
const MAX_FAILURES = 1024;

export class Instances implements Implementation, InstanceHost {
  sincePause = 0;
  #context: BaseContext | undefined;
  readonly #byKey = new Map<string, Instance>();
  /** The instances in the order of their last events. Each has a `usedAt`. */
  readonly #recent = new IntrusiveList<Instance>();
  /** The idle ones that only a deadline keeps, oldest first. Their `usedAt` is `-Infinity`. */
  readonly #overdue = new IntrusiveList<Instance>();
  /** One alarm, for the oldest instance, serves all: a timer for each event would cost more than most instances do. */
  readonly #idleAlarm = new Alarm({ "~onAlarm": () => this.#endIdle() });
  readonly #failures: Array<{ readonly instance: Instance; readonly reason: unknown }> = [];
  #lastCalled: Instance | undefined;
  #hasOverlapped = false;
  #processed = 0;
  readonly #evicted = new Tally();
  readonly #droppedTimers = new Tally();
  readonly #failedEnds = new Tally();

  constructor(readonly spec: KeyedSpec) {}

  get context(): BaseContext {
    return this.#context!; // Each hook sets it before it calls an instance.
  }

  /** With options for I/O, the call is an attempt under the instance's key, and has a signal of its own. */
  get timerContext(): BaseContext {
    const attempt = RunningCellContext.cellOf(this.context)?.executor?.startingAttempt;
    return attempt instanceof BaseContext ? attempt : this.context;
  }

  init(context: AnyContext): void {
    this.#adopt(context);
  }

  process(event: CellEvent, context: AnyContext): unknown {
    // A store keeps the instances itself, and so gets here only if it does not know that this is a `keyed`.
    if (keepsAlarm(context)) {
      throw new NotDurable(context.id, "store a keyed inside another behavior", "Use one keyed, with a joint key");
    }
    const outer = this.#adopt(context);
    this.#noteCall(undefined);
    if (event.topic === Topics.processed) return event.respond(this.#processed);
    if (event.topic === Topics.reset) return this.#reset(event, outer);
    if (!this.spec.isQuestion(event)) this.#processed++;
    // `keyOf` gives a string for all but the two controls.
    const key = scheduledKeyOf(event, outer) ?? this.spec.keyOf(event);
    return typeof key === "string" ? this.#route(key, event, outer) : this.#routeAfter(key, event, outer);
  }

  /** A failure that no instance gave, such as a timeout, is that of the last one called, unless calls overlap. */
  recover(reason: unknown, context: AnyContext): unknown {
    const index = this.#failures.findIndex((failure) => Object.is(failure.reason, reason));
    const failed = index < 0 ? undefined : this.#failures.splice(index, 1)[0].instance;
    const instance = this.#hasOverlapped ? failed : this.#lastCalled;
    if (instance === undefined) return;
    return onceFree(instance, () => instance.canRecover ? instance.recover(reason, this.#adopt(context)) : undefined);
  }

  /** Every instance gets to end. The first failure is then the cell's. */
  terminate(context: AnyContext): unknown {
    const outer = this.#adopt(context);
    const failures: unknown[] = [];
    const end = (instance: Instance): unknown =>
      orElse(() => this.#end(instance, outer, false), (reason) => {
        failures.push(reason);
      });
    const ended = this.#endEach(() => this.#overdue.first ?? this.#recent.first, end, outer);
    const work = andThen(ended, () => failures.length > 0 ? Effect.fail(failures[0]) : undefined);
    if (!Effect.isEffect(work)) return work;
    // If the stop runs out of time, what built-in instances hold goes out at once: it is delivered or reported.
    const rush = (): void => this.#all.filter((instance) => instance.isBuiltIn).forEach(end);
    return Effect.onInterrupt(work, () => Effect.sync(rush));
  }

  details(): Record<string, unknown> {
    const droppedTimers = this.#droppedTimers.count;
    return { keys: this.#size, overflowed: this.#evicted.count, ...droppedTimers > 0 && { droppedTimers } };
  }

  stateOf(key: string): unknown {
    return this.#byKey.get(key)?.state;
  }

  purge(key: string): unknown {
    const instance = this.#byKey.get(key);
    return instance &&
      onceFree(instance, () => instance.usedAt === undefined ? undefined : this.#retire(instance, this.context, true));
  }

  onCall(instance: Instance): void {
    this.#noteCall(instance);
  }

  onFailure(instance: Instance, reason: unknown): void {
    if (!instance.canRecover) return;
    if (this.#failures.length === MAX_FAILURES) this.#failures.shift();
    this.#failures.push({ instance, reason });
  }

  onLastDeadline(instance: Instance): void {
    if (instance.usedAt === -Infinity) this.#touch(instance);
  }

  onEnd(instance: Instance): void {
    this.#unlist(instance);
    if (this.#byKey.get(instance.key) === instance) this.#byKey.delete(instance.key);
    if (this.#lastCalled === instance) this.#lastCalled = undefined;
  }

  get #size(): number {
    return this.#recent.size + this.#overdue.size;
  }

  get #all(): Instance[] {
    return this.#overdue.list().concat(this.#recent.list());
  }

  /** A user's wrapper may hand over a plain object, and may not have called `init`. */
  #adopt(context: AnyContext): BaseContext {
    const outer = context instanceof BaseContext ? context : new ForwardingContext(context);
    this.#context ??= outer;
    return outer;
  }

  #noteCall(instance: Instance | undefined): void {
    if (!this.#hasOverlapped && this.#lastCalled?.isAtWork && this.#lastCalled !== instance) this.#hasOverlapped = true;
    this.#lastCalled = instance;
  }

  #route(key: string, event: CellEvent, outer: BaseContext): unknown {
    const instance = this.#byKey.get(key);
    const isQuestion = this.spec.isQuestion(event);
    if (instance === undefined) return isQuestion ? this.#askNew(key, event, outer) : this.#start(key, event, outer);
    if (instance.holdsEventsBack) return this.#routeAfter(Effect.as(free(instance), key), event, outer);
    // The cell has given up the attempt that was starting it.
    if (instance.isStarting) {
      return this.#routeAfter(andThen(this.#retire(instance, outer, true), () => key), event, outer);
    }
    if (!isQuestion) this.#touch(instance);
    return instance.process(event, outer);
  }

  /** Routes an event once some work has given its key. */
  #routeAfter(work: unknown, event: CellEvent, outer: BaseContext): unknown {
    return andThen(work, (key) => this.#route(key, event, outer));
  }

  /** A question keeps no instance alive and takes no one's place: an unknown key gets one just for the answer. */
  #askNew(key: string, event: CellEvent, outer: BaseContext): unknown {
    const instance = new Instance(key, this);
    return andThen(instance.start(outer), () => {
      const answered = orElse(() => instance.process(event, outer), (reason) => event.fail(reason));
      return andThen(answered, () => this.#retire(instance, outer, true));
    });
  }

  #start(key: string, event: CellEvent, outer: BaseContext): unknown {
    const oldest = this.#size < this.spec.maxKeys ? undefined : firstFree(this.#overdue) ?? firstFree(this.#recent);
    if (oldest !== undefined) return andThen(this.#evict(oldest, outer), () => this.#route(key, event, outer));
    const instance = new Instance(key, this);
    this.#byKey.set(key, instance);
    this.#touch(instance);
    return andThen(instance.start(outer), () => this.#route(key, event, outer));
  }

  #evict(instance: Instance, outer: BaseContext): unknown {
    const { maxKeys } = this.spec;
    this.#evicted.add(this.context, () => `has ${maxKeys} keys, and ends the least recently used`);
    if (instance.hasDeadline) {
      const key = describe(instance.key, 80);
      this.#droppedTimers.add(this.context, () => `ends the key ${key} while its timer is pending. Raise maxKeys`);
    }
    return this.#retire(instance, outer, false);
  }

  /** Makes an instance the most recently used. */
  #touch(instance: Instance): void {
    this.#unlist(instance);
    instance.usedAt = this.context.now;
    this.#recent.add(instance);
    if (this.#idleAlarm.time === undefined) this.#watchIdle();
  }

  #unlist(instance: Instance): void {
    if (instance.usedAt === undefined) return;
    const list = instance.usedAt === -Infinity ? this.#overdue : this.#recent;
    list.remove(instance);
    instance.usedAt = undefined;
  }

  #watchIdle(): void {
    const oldest = this.#recent.first;
    if (oldest !== undefined) this.#idleAlarm.set(this.context, oldest.usedAt! + this.spec.idle);
  }

  #endIdle(): unknown {
    const { context } = this;
    const time = this.#idleAlarm.take(context);
    const nextIdle = (): Instance | undefined => {
      const oldest = this.#recent.first;
      return oldest !== undefined && oldest.usedAt! + this.spec.idle <= time ? oldest : undefined;
    };
    const end = (instance: Instance): unknown => {
      if (!instance.isAtWork && !instance.hasDeadline) return this.#retire(instance, context, false);
      this.#unlist(instance);
      instance.usedAt = -Infinity;
      this.#overdue.add(instance);
      if (!instance.hasDeadline) instance.whenFree(() => this.onLastDeadline(instance));
    };
    return andThen(this.#endEach(nextIdle, end, context), () => this.#watchIdle());
  }

  #reset(event: CellEvent, outer: BaseContext): unknown {
    const left = this.#all.reverse();
    const end = (instance: Instance): unknown =>
      onceFree(instance, () => instance.usedAt === undefined ? undefined : this.#retire(instance, outer, true));
    this.#processed = 0;
    return andThen(this.#endEach(() => left.pop(), end, outer), () => acknowledge(event));
  }

  /** Calls `end` for each instance that `next` gives, and pauses for room after each burst of ends and emits. */
  #endEach(next: () => Instance | undefined, end: (instance: Instance) => unknown, outer: BaseContext): unknown {
    const goOn = (): unknown => {
      while (this.sincePause < BURST) {
        const instance = next();
        if (instance === undefined) return;
        this.sincePause++;
        const work = end(instance);
        if (isPending(work)) return whenSettled(work, goOn);
      }
      this.sincePause = 0;
      return whenSettled(pause(outer), goOn);
    };
    this.sincePause = 0;
    return goOn();
  }

  /** Ends an instance while the cell goes on. Its failure must not cost the event of another key. */
  #retire(instance: Instance, outer: BaseContext, discard: boolean): unknown {
    return orElse(() => this.#end(instance, outer, discard), (reason) => {
      const key = describe(instance.key, 80);
      this.#failedEnds.add(this.context, () => `failed to end the key ${key}: ${describe(reason)}`);
    });
  }

  #end(instance: Instance, outer: BaseContext, discard: boolean): unknown {
    this.#unlist(instance);
    return instance.end(outer, discard);
  }
}

/** Returns the key of the instance that has scheduled an event. An event has one key, that of the outermost `keyed`. */
function scheduledKeyOf(event: CellEvent, outer: BaseContext): string | undefined {
  const key = event instanceof Envelope ? event.key : undefined;
  return key !== undefined && outer instanceof InstanceContext ? undefined : key;
}

function firstFree(list: IntrusiveList<Instance>): Instance | undefined {
  let instance = list.first;
  while (instance?.isAtWork) instance = instance.next;
  return instance;
}

/** Waits for the end of an instance's call. It yields first, so that it never goes on inside that call's own end. */
function free(instance: Instance): Effect.Effect<void> {
  const ended = Effect.callback<void>((resume) => {
    if (instance.isAtWork) instance.whenFree(() => resume(Effect.void));
    else resume(Effect.void);
  });
  return Effect.andThen(ended, Effect.yieldNow);
}

function onceFree(instance: Instance, call: () => unknown): unknown {
  return instance.isAtWork ? whenSettled(free(instance), () => onceFree(instance, call)) : call();
}
