import type * as Duration from "effect/Duration";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import type { CellTimer } from "../../api/behavior.ts";
import { NO_TIMER } from "../../messaging/cell_timers.ts";
import type { CellEvent, EmitOptions, EventInput } from "../../api/event.ts";
import type { CellRef } from "../../api/protocol.ts";
import { type AnyBehavior, behaviorOption } from "../../api/settings.ts";
import { rewrite } from "../base/rewrite.ts";
import { andThen, orElse } from "../base/steps.ts";
import type { AnyContext } from "../base/implementation.ts";

/** What the instances of one `keyed` cell have in common. */
export interface Host {
  /** Whether payloads go out as `{ key, value }`. */
  readonly withKey: boolean;
  /** The instance that was called last, whose `recover` is due if the call fails. */
  atWork: Instance | undefined;
}

/** The behavior of one key, with timers and a scope of its own. */
export class Instance {
  /** `ending` while it terminates, and `discarded` while it does so after a reset. */
  #phase: "running" | "ending" | "discarded" | "ended" = "running";
  #scope: Scope.Closeable | undefined;
  /** Set by `start`, before anything else is called. */
  #behavior!: AnyBehavior;
  readonly #timers = new Set<CellTimer>();
  readonly #context: AnyContext;

  constructor(readonly key: string, readonly host: Host, cell: AnyContext) {
    this.#context = this.#contextOver(cell);
  }

  /** Makes the behavior and runs its `init`, both in this instance's scope. If either fails, that scope is closed. */
  start(make: (key: string) => unknown): unknown {
    const call = (source: unknown): unknown => typeof source === "function" ? this.#follow(source()) : source;
    const init = (made: unknown): unknown => {
      this.#behavior = behaviorOption(made);
      this.host.atWork = this;
      const work = this.#behavior.init?.(this.#context);
      return Effect.isEffect(work) ? this.#scoped(outliving(work)) : work;
    };
    const start = (): unknown => andThen(andThen(this.#follow(make(this.key)), call), init);
    return orElse(start, (reason) => andThen(this.#close(), () => Effect.fail(reason)));
  }

  process(event: CellEvent): unknown {
    this.host.atWork = this;
    return this.#follow(this.#behavior.process(event, this.#context));
  }

  recover(reason: unknown): unknown {
    return this.#follow(this.#behavior.recover?.(reason, this.#context));
  }

  /** Runs `terminate` and closes the scope. With `discard`, what it emits meanwhile goes nowhere. */
  end(discard: boolean): unknown {
    this.#phase = discard ? "discarded" : "ending";
    const terminate = (): unknown => this.#follow(this.#behavior.terminate?.(this.#context));
    const terminated = orElse(terminate, (reason) => andThen(this.#close(), () => Effect.fail(reason)));
    return andThen(terminated, () => this.#close());
  }

  #close(): Effect.Effect<void> | undefined {
    this.#phase = "ended";
    if (this.host.atWork === this) this.host.atWork = undefined;
    this.#timers.forEach((timer) => timer.cancel());
    return this.#scope && Scope.close(this.#scope, Exit.void);
  }

  #follow(work: unknown): unknown {
    return Effect.isEffect(work) ? this.#scoped(work) : work;
  }

  /** The scope is made on first use. It is a child of the cell's, so it closes even if `end` is never reached. */
  #scoped<A, E>(effect: Effect.Effect<A, E, unknown>): Effect.Effect<A, E, unknown> {
    return Effect.flatMap(Effect.scope, (parent) => {
      if (this.#phase === "ended") return Effect.interrupt;
      return Scope.provide(effect, this.#scope ??= Scope.forkUnsafe(parent));
    });
  }

  #timer(start: AnyContext["after"], delay: Duration.Input, work: () => unknown, repeats: boolean): CellTimer {
    if (this.#phase !== "running") return NO_TIMER;
    const inner = start(delay, () => {
      if (!repeats) this.#timers.delete(timer);
      this.host.atWork = this;
      return this.#follow(work()) as void; // The cell follows whatever this is.
    });
    const timer: CellTimer = {
      cancel: () => {
        this.#timers.delete(timer);
        inner.cancel();
      },
    };
    this.#timers.add(timer);
    return timer;
  }

  #contextOver(cell: AnyContext): AnyContext {
    const { key, host } = this;
    const label = (value: unknown): unknown => host.withKey ? { key, value } : value;
    const relabel = (event: EventInput): EventInput =>
      host.withKey ? rewrite(event, { topic: event.topic, payload: label(event.payload), scene: event.scene }) : event;
    const isHeard = (): boolean => this.#phase !== "discarded";
    // An instance that makes room for another ends during a stranger's event, and must stay out of that one's scene.
    const isOwn = (): boolean => this.#phase === "running" && host.atWork === this;
    const own = (options?: EmitOptions): EmitOptions | undefined =>
      isOwn() ? options : { scene: options?.scene ?? null };
    const isPlain = (event: EventInput): boolean => !isOwn() && !("isRequest" in event && event.isRequest);

    const context: AnyContext = {
      id: cell.id,
      environment: cell.environment,
      get subscribers() {
        return cell.subscribers;
      },
      get now() {
        return cell.now;
      },
      emit: (topic: string, payload?: unknown, options?: EmitOptions) => {
        if (isHeard()) cell.emit(topic, label(payload), own(options));
      },
      emitEvent: (event) => {
        if (isPlain(event)) context.emit(event.topic, event.payload, event);
        else if (isHeard()) cell.emitEvent(relabel(event));
      },
      emitWait: (topic: string, payload?: unknown, options?: EmitOptions) =>
        Effect.suspend(() => isHeard() ? cell.emitWait(topic, label(payload), own(options)) : Effect.void),
      // The types of these two were checked where the instance's behavior was written.
      send: (target: CellRef, topic: string, payload?: unknown, options?: EmitOptions) => {
        if (isHeard()) cell.send(target as string, topic, payload, own(options));
      },
      sendEvent: (target, event) => {
        if (isHeard()) cell.sendEvent(target as string, event as EventInput);
      },
      after: (delay, work) => this.#timer(cell.after, delay, work, false),
      every: (interval, work) => this.#timer(cell.every, interval, work, true),
      run: (effect, options) => cell.run(this.#scoped(Effect.andThen(joinScope, effect)), options),
    };
    return context;
  }
}

/** Has the running fiber interrupted when its scope closes. */
const joinScope = Effect.withFiber((fiber) => Effect.map(Effect.scope, (scope) => Fiber.runIn(fiber, scope)));

/** Runs `init` on a fiber that stays until the scope closes, because the children that it forks would end with it. */
function outliving(init: Effect.Effect<unknown, unknown, unknown>): Effect.Effect<unknown, unknown, unknown> {
  const done = Deferred.makeUnsafe<unknown, unknown>();
  const fiber = Effect.forkScoped(Effect.andThen(Deferred.into(init, done), Effect.never), { startImmediately: true });
  return Effect.andThen(fiber, Deferred.await(done));
}
