import { type Context, Effect, Effectable, type Exit, Fiber } from "../effect.ts";
import { TaggedError } from "./tagged_error.ts";

type AnyEffect = Effect.Effect<unknown, unknown, unknown>;
/** What a call needs of the fiber that makes it. */
export interface Caller {
  readonly context: Context.Context<never>;
}

/** A fiber that is interrupted while it runs, say by a behavior that it has asked, notes that here for its run loop. */
type Running = Caller & { readonly _deferredInterrupt?: boolean };

/** One call of an environment's method. Its prototype, set below, makes it an Effect. */
class InlineEffect {
  constructor(
    readonly body: (caller: Caller, ...parts: unknown[]) => AnyEffect | Finished,
    readonly a?: unknown,
    readonly b?: unknown,
    readonly c?: unknown,
    readonly d?: unknown,
    readonly e?: unknown,
  ) {}

  /** Returns what is left to run. */
  run(caller: Caller): AnyEffect {
    const rest = this.call(caller);
    return rest instanceof Finished ? Effect.succeed(rest.value) : rest;
  }

  call(caller: Caller): AnyEffect | Finished {
    try {
      return this.body(caller, this.a, this.b, this.c, this.d, this.e);
    } catch (error) {
      return error instanceof TaggedError ? Effect.fail(error) : Effect.die(error);
    }
  }

  /**
   * The call under `yield*`. The fiber that runs the generator would run it next, so it is run right here, and only what
   * is left of it is yielded. The way through the fiber's run loop costs more than four deliveries between cells.
   */
  [Symbol.iterator](): Iterator<unknown> {
    calls++;
    if (calls === THROUGH_THE_LOOP) calls = 0;
    const caller: Running | undefined = calls === 0 ? undefined : Fiber.getCurrent();
    const rest = caller === undefined || caller._deferredInterrupt ? this : this.call(caller);
    if (rest === Effect.void) return NOTHING_LEFT;
    if (isSuccess(rest)) return new Finished(rest.value);
    return rest instanceof Finished ? rest : new Rest(rest);
  }
}

Object.setPrototypeOf(
  InlineEffect.prototype,
  Effectable.Prototype<AnyEffect & InlineEffect>({
    label: "InlineEffect",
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
  constructor(private effect: AnyEffect | InlineEffect | undefined) {}

  next(result?: unknown): IteratorResult<unknown> {
    const { effect } = this;
    this.effect = undefined;
    return effect === undefined ? { done: true, value: result } : { done: false, value: effect };
  }
}

/**
 * Returns the result of a call that is over, without suspending the generator. It is its own last step. A body may
 * return one in place of `Effect.succeed`, which costs several times as much to make.
 */
export class Finished<A = unknown> implements Iterator<unknown> {
  readonly done = true;

  constructor(readonly value: A) {}

  next(): IteratorResult<unknown> {
    return this;
  }
}

/** Most emits are over when they have been run, and share this instead of making an iterator each. */
const NOTHING_LEFT = new Finished(undefined);

/** Reads the tag alone: `Exit.isExit` is shared by every kind of Effect, and so is never inlined for one. */
function isSuccess(effect: AnyEffect | InlineEffect | Finished): effect is Exit.Success<unknown> {
  return (effect as { readonly _tag?: unknown })._tag === "Success";
}

/**
 * An Effect made by plain code, whose checks throw this package's errors to fail it. Each public method's type lists
 * those errors. Any other throw is a defect.
 */
export function inlineEffect<A, E, R>(
  body: (caller: Caller) => Effect.Effect<A, E, R> | Finished<A>,
): Effect.Effect<A, E, R> {
  return new InlineEffect(body) as unknown as Effect.Effect<A, E, R>; // The compiler does not see the prototype.
}

/** An `inlineEffect` for a frequent call. It carries up to five arguments, which saves a closure or a list each time. */
export function inlineEffectWith<Parts extends [unknown?, unknown?, unknown?, unknown?, unknown?]>(
  body: (caller: Caller, ...parts: Parts) => AnyEffect | Finished,
  ...parts: Parts
): AnyEffect;
export function inlineEffectWith(
  body: InlineEffect["body"],
  a?: unknown,
  b?: unknown,
  c?: unknown,
  d?: unknown,
  e?: unknown,
): AnyEffect {
  return new InlineEffect(body, a, b, c, d, e) as unknown as AnyEffect; // As in `inlineEffect`.
}

/**
 * Runs the body of an `inlineEffect` now, for a caller that has services and no fiber. Returns what is left to run,
 * which is often an `Exit`. Any other Effect is returned as it is.
 */
export function runInline<A, E, R>(
  effect: Effect.Effect<A, E, R>,
  services: Context.Context<never>,
): Effect.Effect<A, E, R> {
  if (!(effect instanceof InlineEffect)) return effect;
  return effect.run({ context: services }) as Effect.Effect<A, E, R>; // What is left has the types of the whole.
}

/** Begins a wait, and calls `resume` at its end. It may return the Effect that calls the wait off. */
export type Register = (resume: (outcome: Exit.Exit<unknown, unknown>) => void) => Effect.Effect<void> | void;

interface Registering {
  /** Effect has a `register` of its own, which may resume with any Effect. */
  "~register"?: Register;
}

/** An `Effect.callback` that a caller without a fiber can wait for too, which spares it the suspension of one. */
export function callbackEffect(register: Register): Effect.Effect<unknown, unknown> {
  const effect: Effect.Effect<unknown, unknown> & Registering = Effect.callback((resume) => register(resume));
  effect["~register"] = register;
  return effect;
}

/** Returns the function behind a `callbackEffect`, or `undefined` for any other Effect. */
export function registerOf(effect: AnyEffect & Registering): Register | undefined {
  return effect["~register"];
}
