import type { Effect, Tracer } from "../../../loop/effect.ts";
import type { Caller } from "../../../loop/internal.ts";
import type { Run } from "../../../loop/mod.ts";
import type { CellTimer } from "../../api/behavior.ts";
import type { Due } from "../../api/due.ts";
import type { EmitError, Environment } from "../../api/environment.ts";
import { Envelope } from "../../api/event.ts";
import type { CellRef } from "../../api/protocol.ts";
import { BaseContext, type Emit, type EmitEvent } from "../../messaging/base_context.ts";
import { Attempt } from "../../work/attempt.ts";
import type { Instance } from "./instance.ts";

/**
 * The context of one call of an instance. While that call runs, it forwards to the cell's context for the same call.
 * One that is kept for longer follows the instance's call at hand, so it makes no difference which hook it came from.
 */
export class InstanceContext extends BaseContext {
  protected boundEmit: Emit<void> | undefined = undefined;
  protected boundEmitEvent: EmitEvent | undefined = undefined;
  readonly #instance: Instance;
  /** The cell's context for this call, until the call has ended. */
  #outer: BaseContext | undefined;

  constructor(instance: Instance, outer: BaseContext) {
    super();
    this.#instance = instance;
    this.#outer = outer;
  }

  /** Notes that the call of a context has ended. It is no method, which a behavior could reach. */
  static detach(context: InstanceContext): void {
    // What an attempt does after the cell has given it up must go on reaching nobody.
    if (context.#outer instanceof Attempt && context.#outer.isAbandoned) return;
    context.#outer = undefined;
  }

  get id(): string {
    return this.#target().id;
  }

  get environment(): Environment {
    return this.#target().environment;
  }

  get subscribers(): ReadonlyArray<string> {
    return this.#target().subscribers;
  }

  get now(): number {
    return this.#target().now;
  }

  /** It is not kept, since a timer may keep this context for long. */
  override get emit(): Emit<void> {
    return this.bindEmit();
  }

  get run(): Run<unknown> {
    return (effect, options) => this.#target().run(this.#instance.owning(effect), options);
  }

  get signal(): AbortSignal {
    return this.#target().signal;
  }

  get attempt(): number {
    return this.#target().attempt;
  }

  /** An instance that makes room for another ends during a stranger's event, and must stay out of that one's scene. */
  get currentEvent(): Envelope | undefined {
    return this.#instance.isHandlingEvent ? this.#target().currentEvent : undefined;
  }

  get currentSpan(): Tracer.Span | undefined {
    return this.#target().currentSpan;
  }

  get hasRoom(): boolean {
    return this.#target().hasRoom;
  }

  deliver(event: Envelope, to: CellRef | undefined): void {
    const { key, host, isDiscarded } = this.#instance;
    if (isDiscarded) return;
    host.sincePause++;
    this.#target().deliver(host.spec.withKey && to === undefined ? withKey(event, key) : event, to);
  }

  setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    return this.#instance.setTimer(this.#target(), millis, repeats, work);
  }

  setSchedule(event: Envelope, due: Due, name: string | undefined, innerKey?: string): void {
    const instance = this.#instance;
    if (instance.isDiscarded) return;
    const ownName = name === undefined ? undefined : nameWithin(name, innerKey);
    this.#target().setSchedule(event, due, ownName, instance.key);
    instance.hold(this.#target(), "at" in due ? Math.max(0, due.at - this.now) : due.delay, ownName);
  }

  cancelSchedule(name: string, innerKey?: string): void {
    const ownName = nameWithin(name, innerKey);
    this.#target().cancelSchedule(ownName, this.#instance.key);
    this.#instance.release(ownName);
  }

  roomFor(caller: Caller, topic: string | undefined): Effect.Effect<unknown, EmitError> | undefined {
    return this.#instance.isDiscarded ? undefined : this.#target().roomFor(caller, topic);
  }

  #target(): BaseContext {
    const { call, host } = this.#instance;
    return this.#outer ?? (call && call.#outer) ?? host.context;
  }
}

/** Where the instance is a `keyed` itself, each of its own instances has its own names for what it schedules. */
function nameWithin(name: string, innerKey: string | undefined): string {
  return innerKey === undefined ? name : JSON.stringify([innerKey, name]);
}

/** A request stays one, so that it can be answered further down. */
function withKey(event: Envelope, key: string): Envelope {
  const acknowledger = event.isRequest ? event.acknowledger : undefined;
  return new Envelope(event.topic, { key, value: event.payload }, event.scene, acknowledger, event.span);
}
