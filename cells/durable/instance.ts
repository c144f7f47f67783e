import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import { fork, functionOption, isPending, runWork } from "../../loop/internal.ts";
import { isBuiltIn } from "../api/builtin.ts";
import { type AnyBehavior, type AnyContext, behaviorOption } from "../api/settings.ts";
import { cellScope, cellServices, type RunningCell } from "../kernel/cell.ts";
import type { Attempt } from "../work/attempt.ts";
import { decodeState, encodeState } from "./formats.ts";

/** The state that a behavior had after its first `init`. One that is an object cannot be made again, only set back. */
const firstStates = new WeakMap<AnyBehavior, string | undefined>();

/** One behavior of a durable cell, from its making to its end. A failed attempt ends it, and the next makes another. */
export class Instance {
  /** The attempt that it is at work on. Where there can be several, it is the latest. */
  attempt: Attempt | undefined;
  /** Whether what it does counts no more. */
  isEnded = false;
  #behavior: AnyBehavior | undefined;
  #context: AnyContext | undefined;
  #scope: Scope.Closeable | undefined;

  /** With `isReused`, its behavior is one object that each instance of the cell has. */
  constructor(readonly cell: RunningCell, readonly isReused: boolean) {}

  /** It is set once the instance has started. */
  get behavior(): AnyBehavior | undefined {
    return this.#behavior;
  }

  /** The context that `init` got, for `terminate` and `recover`. It is kept only for a behavior that has one. */
  get context(): AnyContext {
    return this.#context!;
  }

  get hasState(): boolean {
    return this.#behavior?.save !== undefined;
  }

  get scope(): Scope.Closeable {
    this.#scope ??= Scope.forkUnsafe(cellScope(this.cell));
    return this.#scope;
  }

  /**
   * Makes the behavior from its source, starts it with its saved state, and goes on with `next`, all as the Work of an
   * attempt. `kept` is the context for a behavior that may keep it.
   */
  start(
    attempt: Attempt,
    kept: AnyContext,
    source: unknown,
    saved: string | undefined,
    next: () => unknown,
  ): unknown {
    const begin = (made: unknown): unknown => {
      if (typeof made === "function") return andThen(attempt, made(), begin);
      const behavior = behaviorOption(made);
      const finish = (): unknown => {
        this.#behavior = behavior;
        if (!isBuiltIn(behavior) && (behavior.terminate ?? behavior.recover) !== undefined) this.#context = kept;
        return next();
      };
      if (behavior.save !== undefined) functionOption("behavior.restore", behavior.restore);
      if (behavior.restore !== undefined) functionOption("behavior.save", behavior.save);
      if (!isBuiltIn(behavior)) {
        const restore = (): unknown => andThen(attempt, this.#restore(behavior, saved), finish);
        return andThen(attempt, this.#lasting(attempt, behavior.init?.(kept)), restore);
      }
      if (saved !== undefined) behavior.restore(decodeState(saved));
      return andThen(attempt, behavior.init?.(attempt), finish);
    };
    return andThen(attempt, source, begin);
  }

  /** Returns the encoded state. It throws what `save` does, and `CannotEncode`. */
  save(): string | undefined {
    return encodeState(this.#behavior!.save!());
  }

  /** Runs `terminate`, and closes the scope. A built-in behavior would flush what is stored, so it is only dropped. */
  end(): Effect.Effect<void, unknown> | undefined {
    const behavior = this.#behavior;
    const terminate = behavior === undefined || isBuiltIn(behavior) ? undefined : behavior.terminate;
    if (terminate === undefined) this.isEnded = true;
    if (terminate === undefined && this.#scope === undefined) return undefined;
    const { scope } = this;
    const work = runWork(() => terminate?.call(behavior, this.context));
    const services = Context.add(cellServices(this.cell), Scope.Scope, scope);
    const close = Effect.suspend(() => {
      this.isEnded = true;
      return Scope.close(scope, Exit.void);
    });
    // The cell's services are those that its starter had to provide.
    return Effect.ensuring(Effect.provideContext(work, services), close) as Effect.Effect<never, unknown>;
  }

  #restore(behavior: AnyBehavior, saved: string | undefined): unknown {
    if (behavior.save === undefined) return undefined;
    if (saved !== undefined) return behavior.restore!(decodeState(saved));
    if (!this.isReused) return undefined;
    if (!firstStates.has(behavior)) return void firstStates.set(behavior, encodeState(behavior.save()));
    const first = firstStates.get(behavior);
    return behavior.restore!(first === undefined ? undefined : decodeState(first));
  }

  /** Keeps the fiber of `init` until the instance ends, since its children would end with it. */
  #lasting(attempt: Attempt, work: unknown): unknown {
    if (!Effect.isEffect(work)) return work;
    return Effect.callback<unknown, unknown>((resume) => {
      const report = Effect.onExit(work, (exit) => Effect.sync(() => resume(exit)));
      Fiber.runIn(fork(attempt.services, Effect.andThen(report, Effect.never)), this.scope);
    });
  }
}

/** Calls `next` with the value of Work, at once if it has one, and unless the attempt was given up meanwhile. */
function andThen(attempt: Attempt, work: unknown, next: (value: unknown) => unknown): unknown {
  if (!isPending(work)) return next(work);
  const settled = (work: unknown): unknown => Effect.isEffect(work) ? attempt.run(work) : work;
  return Promise.resolve(settled(work)).then((value) => attempt.isRunning ? settled(next(value)) : undefined);
}
