import { Context, Effect, Exit, Scope, Tracer } from "../../../loop/effect.ts";
import {
  type Failure,
  functionOption,
  isPromiseLike,
  makeRun,
  runInSpan,
  warnIfUnrun,
  withResolvers,
} from "../../../loop/internal.ts";
import type { Run } from "../../../loop/mod.ts";
import { behaviorOption, cellServices, closeSpan, Envelope, openSpan } from "../../internal.ts";
import { type AnyTopics, type CellContext, CellTimeout, Inactive } from "../../mod.ts";
import { Delivery } from "../binding/delivery.ts";
import { values } from "../formats/values.ts";
import type { WireEvent } from "../formats/wire_event.ts";
import type { PartitionContext } from "./context.ts";
import { InstanceContext, type Turn } from "./instance_context.ts";
import type { DurableBehavior } from "./options.ts";

/** Holds an answer back until the event that gave it is saved. */
class HeldDelivery extends Delivery {
  constructor(readonly instance: Instance, id: string, reply: string | undefined) {
    super(instance.context.binding.broker, id, undefined, reply);
  }

  protected override send(subject: string, answer: string): void {
    const { turn } = this.instance;
    if (turn === undefined) {
      if (!this.instance.ended) super.send(subject, answer);
      return;
    }
    turn.answers.push([subject, answer]);
    turn.size += answer.length;
  }
}

/** The behavior of one key, from its making to its end. */
export class Instance {
  turn: Turn | undefined;
  ended = false;
  readonly #cellContext: CellContext<AnyTopics, unknown>;
  #behavior: DurableBehavior<AnyTopics, AnyTopics, unknown, unknown> | undefined;
  #scope: Scope.Closeable | undefined;
  /** For the latest call of the behavior. It is made when it is needed. */
  #controller: AbortController | undefined;

  constructor(readonly context: PartitionContext, readonly key: string) {
    this.#cellContext = new InstanceContext(context.binding, this);
  }

  /** Runs Effects in this instance's scope, under the span of the event at hand. */
  get run(): Run<unknown> {
    this.#scope ??= Scope.forkUnsafe(this.context.scope);
    const scope = this.#scope;
    if (this.ended) Scope.closeUnsafe(scope, Exit.void);
    const services = Context.add(cellServices(this.context.binding.cell), Scope.Scope, scope);
    const span = this.turn?.span;
    return makeRun<unknown>(span ? Context.add(services, Tracer.ParentSpan, span) : services, scope);
  }

  /** Aborts when the call at hand has taken too long, or the cell has ended without waiting for it. */
  get signal(): AbortSignal {
    return this.#ensureController().signal;
  }

  async start(saved: string | undefined): Promise<void> {
    // The two functions that make it durable are checked in the lines that follow.
    const behavior = behaviorOption(this.context.settings.make(this.key)) as DurableBehavior;
    functionOption("behavior.save", behavior.save);
    functionOption("behavior.restore", behavior.restore);
    await this.#follow(behavior.init?.(this.#cellContext));
    this.#behavior = behavior;
    if (saved !== undefined) await this.#follow(behavior.restore(values.revive(JSON.parse(saved))));
  }

  async process(place: string, event: WireEvent, attempt: number): Promise<Turn> {
    const { binding, settings } = this.context;
    const acknowledger = new HeldDelivery(this, event.id ?? place, event.reply);
    const envelope = new Envelope(
      event.topic,
      event.payload,
      undefined,
      acknowledger,
      binding.spanOf(event.traceparent),
    );
    const span = envelope.span && openSpan(binding.cell, envelope);
    const turn: Turn = { place, attempt, span, emits: [], answers: [], size: 0 };
    this.turn = turn;
    this.#controller = undefined;
    let failure: Failure | undefined;
    try {
      const behavior = this.#behavior!;
      const work = this.#follow(runInSpan(span, () => behavior.process(envelope, this.#cellContext)));
      if (work) warnIfUnrun(cellServices(binding.cell), `The behavior of "${binding.cell.id}"`, await work);
      const state = behavior.save();
      turn.state = state === undefined ? undefined : values.encode(state, "state", settings.maxStateBytes);
      return turn;
    } catch (error) {
      failure = { error };
      throw error;
    } finally {
      this.turn = undefined;
      closeSpan(binding.cell, span, failure);
    }
  }

  /** Ends it. That is no event, so a failure here is only logged. */
  async end(): Promise<void> {
    const { binding } = this.context;
    const attempt = async (work: () => unknown): Promise<void> => {
      try {
        await this.#follow(work());
      } catch (error) {
        binding.warn(`could not end the instance for "${this.key}" cleanly`, error);
      }
    };
    await attempt(() => this.#behavior?.terminate?.(this.#cellContext));
    this.ended = true;
    const scope = this.#scope;
    if (scope) await attempt(() => Effect.runPromise(Scope.close(scope, Exit.void)));
  }

  /** Waits for a behavior's Promise or Effect, for at most the timeout. For any other result it returns nothing. */
  #follow(result: unknown): Promise<unknown> | undefined {
    const work = Effect.isEffect(result) ? this.run(result) : result;
    if (!isPromiseLike(work)) return undefined;
    const { binding, binding: { cell }, settings: { timeout } } = this.context;
    const { promise, resolve, reject } = withResolvers<unknown>();
    const timer = cell.network.timers.after(timeout, () => {
      const error = new CellTimeout(cell.id, "answer", timeout);
      reject(error);
      this.#ensureController().abort(error);
    });
    const forget = binding.onClose(() => this.#ensureController().abort(new Inactive("cell", cell.id)));
    work.then(resolve, reject);
    return promise.finally(() => {
      timer.cancel();
      forget();
    });
  }

  #ensureController(): AbortController {
    this.#controller ??= new AbortController();
    return this.#controller;
  }
}
