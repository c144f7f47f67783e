import * as Effect from "effect/Effect";
import * as Effectable from "effect/Effectable";
import * as Fiber from "effect/Fiber";
import { TaggedError } from "../loop/internal.ts";

type AnyEffect = Effect.Effect<unknown, unknown, unknown>;
type Caller = Fiber.Fiber<unknown, unknown>;

/** A fiber that is interrupted while it runs, say by a behavior that it has asked, notes that here for its run loop. */
type Running = Caller & { readonly _deferredInterrupt?: boolean };

/** One call of an environment's method. Its prototype, set below, makes it an Effect. */
class Call {
  constructor(
    readonly body: (caller: Caller, ...parts: unknown[]) => AnyEffect,
    readonly network?: unknown,
    readonly cell?: unknown,
    readonly topic?: unknown,
    readonly payload?: unknown,
    readonly options?: unknown,
  ) {}

  run(caller: Caller): AnyEffect {
    try {
      return this.body(caller, this.network, this.cell, this.topic, this.payload, this.options);
    } catch (error) {
      return error instanceof TaggedError ? Effect.fail(error) : Effect.die(error);
    }
  }

  /**
   * The call under `yield*`. The fiber that runs the generator would run it next, so it is run right here, and only what
   * is left of it is yielded. The way through the fiber's run loop costs more than four deliveries between cells.
   */
  [Symbol.iterator](): Iterator<unknown> {
    if (++calls === THROUGH_THE_LOOP) calls = 0;
    const caller: Running | undefined = calls === 0 ? undefined : Fiber.getCurrent();
    const rest = caller === undefined || caller._deferredInterrupt ? this : this.run(caller);
    return rest === Effect.void ? NOTHING_LEFT : new Rest(rest);
  }
}

Object.setPrototypeOf(
  Call.prototype,
  Effectable.Prototype<AnyEffect & Call>({
    label: "Call",
    evaluate(caller) {
      return this.run(caller);
    },
  }),
);

/** One call in so many takes the way through the run loop all the same, since that is where a busy fiber gives way. */
const THROUGH_THE_LOOP = 32;
let calls = 0;

/** Yields what is left of a call, and returns its result. */
class Rest implements Iterator<unknown> {
  constructor(private effect: AnyEffect | Call | undefined) {}

  next(result?: unknown): IteratorResult<unknown> {
    const { effect } = this;
    this.effect = undefined;
    return effect === undefined ? { done: true, value: result } : { done: false, value: effect };
  }
}

/** Most emits are over when they have been run, and share this instead of making an iterator each. */
const NOTHING_LEFT = new Rest(undefined);

/**
 * An Effect made by plain code, whose checks throw this package's errors to fail it. Each public method's type lists
 * those errors. Any other throw is a defect.
 */
export function refusing<A, E, R>(body: (caller: Caller) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
  return new Call(body) as unknown as Effect.Effect<A, E, R>; // The compiler does not see the prototype.
}

/** The same for a call that sends an event. It carries the arguments itself, which saves a closure for each event. */
export function sending<Network, Ref, Options>(
  send: (caller: Caller, network: Network, cell: Ref, topic: string, payload: unknown, options: Options) => AnyEffect,
  network: Network,
  cell: Ref,
  topic: string,
  payload: unknown,
  options: Options,
): AnyEffect {
  // `send` is only ever called with these arguments, and the compiler does not see the prototype.
  return new Call(send as Call["body"], network, cell, topic, payload, options) as unknown as AnyEffect;
}
