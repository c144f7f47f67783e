import { Context, Effect, Exit, Fiber, Scope } from "../../loop/effect.ts";
import { countOption, fork, functionOption, isPending, runWork } from "../../loop/internal.ts";
import { TooLarge, type ValueCodec } from "../../store/internal.ts";
import { isBuiltIn, isLibraryBehavior } from "../api/builtin.ts";
import { type AnyBehavior, type AnyContext, behaviorOption } from "../api/settings.ts";
import { cellScope, cellServices, type RunningCell } from "../kernel/cell.ts";
import type { Attempt } from "../work/attempt.ts";
import { decodeState, encodeState, LATEST_VERSION } from "./formats.ts";
import { decodeEntry, encodeEntry, type Entry, ReplayContext, SMALL_STATE } from "./journal.ts";
import type { Slot, StateChange } from "./slot.ts";

/** The state that a behavior had after its first `init`. One that is an object cannot be made again, only set back. */
const firstStates = new WeakMap<AnyBehavior, string | null>();

/** Past this many characters of state, a built-in behavior lets go of what it holds, so that it can still emit that. */
const SHED_AT = 24 * 2 ** 20;

/** A state was saved, or a run was begun, by a later version of its behavior. */
export class LaterVersion extends Error {
  constructor(readonly saved: number, readonly own: number) {
    super(`Its state has version ${saved}, and this process's behavior has version ${own}`);
  }
}

/** One behavior of a durable cell, from its making to its end. A failed attempt ends it, and the next makes another. */
export class Instance {
  /** The attempt that it is at work on. Where there can be several, it is the latest. */
  attempt: Attempt | undefined;
  /** Whether what it does counts no more. */
  isEnded = false;
  #behavior: AnyBehavior | undefined;
  #context: AnyContext | undefined;
  #scope: Scope.Closeable | undefined;
  /** The bytes that it has emitted since its last snapshot, which has that much that is out of date. */
  #emitted = 0;

  constructor(readonly cell: RunningCell, readonly slot: Slot) {}

  /** It is set once the instance has started. */
  get behavior(): AnyBehavior | undefined {
    return this.#behavior;
  }

  /** Whether a large state is stored by its calls. Any other `process` may have effects, and is never called again for that. */
  get isJournaled(): boolean {
    const behavior = this.#behavior;
    return behavior !== undefined && (behavior.pure === true || (isBuiltIn(behavior) && isLibraryBehavior(behavior)));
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
   * attempt. `kept` is the context for a behavior that may keep it. It fails with `LaterVersion`.
   */
  start(attempt: Attempt, kept: AnyContext, source: unknown, values: ValueCodec, next: () => unknown): unknown {
    const begin = (made: unknown): unknown => {
      if (typeof made === "function") return andThen(attempt, made(), begin);
      const behavior = behaviorOption(made);
      if (behavior.save !== undefined) functionOption("behavior.restore", behavior.restore);
      if (behavior.restore !== undefined) functionOption("behavior.save", behavior.save);
      const version = countOption("behavior.version", behavior.version, 1, 1, LATEST_VERSION);
      const text = this.slot.parts[0] ?? this.slot.data;
      const saved = text === null || behavior.save === undefined ? undefined : decodeState(values, text);
      if (saved !== undefined && saved.version > version) throw new LaterVersion(saved.version, version);

      const finish = (): unknown => {
        this.#behavior = behavior;
        if (!isBuiltIn(behavior) && (behavior.terminate ?? behavior.recover) !== undefined) this.#context = kept;
        return next();
      };
      const replay = (): unknown => this.#replay(behavior, attempt, values, 1, finish);
      // Its calls must not follow a snapshot that an earlier version would take.
      if (saved !== undefined && saved.version < version) this.#emitted = Infinity;
      if (!isBuiltIn(behavior)) {
        const restore = (): unknown => {
          return andThen(
            attempt,
            saved ? behavior.restore!(saved.state, saved.version) : this.#reset(behavior, values),
            replay,
          );
        };
        return andThen(attempt, this.#lasting(attempt, behavior.init?.(kept)), restore);
      }
      if (saved !== undefined) behavior.restore(saved.state);
      return andThen(attempt, behavior.init?.(attempt), replay);
    };
    return andThen(attempt, source, begin);
  }

  /** Returns the change that a call has made to the state, if any. It throws what `save` does, and `CannotEncode`. */
  save(values: ValueCodec, attempt: Attempt, call: Entry | undefined, emittedBytes: number): StateChange | undefined {
    const { slot, slot: { parts } } = this;
    this.#emitted += emittedBytes;
    if (
      call === undefined || parts.length === 0 || !this.isJournaled ||
      slot.size + this.#emitted >= 1.5 * parts[0].length
    ) {
      return this.snapshot(values, attempt);
    }
    return { slot, data: "", parts: { from: parts.length, texts: [encodeEntry(values, call)] } };
  }

  /** The same, with the whole state. A behavior that is too large for that emits through `attempt`. */
  snapshot(values: ValueCodec, attempt: Attempt | undefined): StateChange | undefined {
    const { slot } = this;
    const text = this.#encode(values, attempt);
    this.#emitted = 0;
    if (text !== null && text.length > SMALL_STATE && this.isJournaled) {
      return { slot, data: "", parts: { from: 0, texts: [text] } };
    }
    if (text !== slot.data) {
      return { slot, data: text, parts: slot.parts.length === 0 ? undefined : { from: 0, texts: [] } };
    }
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

  #encode(values: ValueCodec, attempt: Attempt | undefined): string | null {
    const behavior = this.#behavior!;
    while (attempt !== undefined && isBuiltIn(behavior)) {
      try {
        return encodeState(values, behavior.save(), 1, SHED_AT);
      } catch (error) {
        if (!(error instanceof TooLarge)) throw error;
        if (!behavior["~shed"]?.(attempt)) break;
      }
    }
    return encodeState(values, behavior.save!(), behavior.version);
  }

  /** Makes the calls in the slot's parts again, from an index on, and then goes on with `next`. */
  #replay(behavior: AnyBehavior, attempt: Attempt, values: ValueCodec, from: number, next: () => unknown): unknown {
    const { parts } = this.slot;
    const skip = (error: unknown): void => {
      this.cell.network.log.warn(() => `Cell "${this.cell.id}" leaves an earlier event out of its state`, error);
    };
    for (let index = from; index < parts.length; index++) {
      const entry = decodeEntry(values, parts[index]);
      try {
        const work = callOf(behavior, entry.event, new ReplayContext(attempt, entry));
        if (!isPending(work)) continue;
        const ended = Promise.resolve(Effect.isEffect(work) ? attempt.run(work) : work).catch(skip);
        return andThen(attempt, ended, () => this.#replay(behavior, attempt, values, index + 1, next));
      } catch (error) {
        skip(error);
      }
    }
    return next();
  }

  /** Sets back a behavior that is one object for all instances, and has no saved state. */
  #reset(behavior: AnyBehavior, values: ValueCodec): unknown {
    if (behavior.save === undefined || typeof this.cell.source === "function") return undefined;
    if (!firstStates.has(behavior)) return void firstStates.set(behavior, encodeState(values, behavior.save()));
    const first = firstStates.get(behavior)!;
    return behavior.restore!(first === null ? undefined : decodeState(values, first).state, behavior.version ?? 1);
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

/** Gives a behavior an event, or without one its alarm. */
export function callOf(behavior: AnyBehavior, event: Entry["event"], context: AnyContext): unknown {
  if (event !== undefined) return behavior.process(event, context);
  return isBuiltIn(behavior) ? behavior["~onAlarm"](context) : undefined;
}

/** Calls `next` with the value of Work, at once if it has one, and unless the attempt was given up meanwhile. */
export function andThen<A>(attempt: Attempt, work: A | PromiseLike<A>, next: (value: A) => unknown): unknown {
  if (!isPending(work)) return next(work as A); // It is no promise.
  const settled = (work: unknown): unknown => Effect.isEffect(work) ? attempt.run(work) : work;
  return Promise.resolve(settled(work)).then((value) => attempt.isRunning ? settled(next(value as A)) : undefined);
}
