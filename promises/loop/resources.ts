/**
 * The disposables that a sentinel owns. Each is held by a child of the sentinel, which gives it its place in the order
 * of shutdown. A part can be started again and a disposable cannot, so one is released only when its sentinel ends for
 * good: it lives through a restart of its siblings, and of the sentinel itself.
 */
import { Context, Effect, Scope } from "../../loop/effect.ts";
import { checked, type Incarnation, Lifecycle } from "../../loop/internal.ts";
import { type Sentinel, StopTimedOut } from "../../loop/mod.ts";
import { type Call, call } from "../base/call.ts";
import { callAs } from "../base/caller.ts";
import { releaseOf } from "../base/disposal.ts";
import { lifecycleOf } from "./observable.ts";

/** How long one release may take before the shutdown goes on without it. */
const RELEASE_MILLIS = 5000;

/** A child that does nothing until it is stopped. */
class Holder extends Lifecycle {
  readonly #onStop: Effect.Effect<void, unknown>;

  constructor(name: string, sentinel: Lifecycle, onStop: Effect.Effect<void, unknown>) {
    super("resource", name, Context.add(sentinel.services, Scope.Scope, Scope.makeUnsafe()));
    this.#onStop = onStop;
  }

  protected run(life: Incarnation): Effect.Effect<void, unknown> {
    life.ready();
    return Effect.andThen(life.whenStopping, this.#onStop);
  }
}

const bySentinel = new WeakMap<object, Resources>();

/** The disposables of one sentinel. */
export class Resources {
  readonly #sentinel: Sentinel & Lifecycle;
  /** The releases that are still to come, in order of arrival. */
  readonly #held = new Map<unknown, Effect.Effect<void, unknown>>();
  /** The life that `restart` was called on, and the one that `stop` was called on. */
  #restarted: Incarnation | undefined;
  #dismissed: Incarnation | undefined;
  /** The sentinel above that will release what is left, should this one never run again. */
  #heir: Lifecycle | undefined;

  private constructor(sentinel: Sentinel) {
    this.#sentinel = lifecycleOf(sentinel) as Sentinel & Lifecycle; // It is the same object.
  }

  static of(sentinel: Sentinel): Resources {
    if (!bySentinel.has(sentinel)) bySentinel.set(sentinel, new Resources(sentinel));
    return bySentinel.get(sentinel)!;
  }

  /** Takes a disposable. A sentinel that is stopping releases it, and fails with `SentinelStopped`. */
  add(thing: unknown): Call {
    return Effect.flatMap(checked(() => releaseOf("thing", thing)), (dispose) => {
      if (this.#held.has(thing)) return Effect.void;
      const name = nameOf(thing);
      const release = this.#release(thing, name, dispose);
      this.#held.set(thing, release);
      const onStop = Effect.suspend(() => this.#endsForGood ? release : this.#bequeath());
      const holder = new Holder(name, this.#sentinel, onStop);
      return Effect.onError(
        Effect.andThen(holder.launch, this.#sentinel.observe(holder)),
        () => Effect.ignore(release),
      );
    });
  }

  /** Notes that the present life is to be followed by another. */
  noteRestart(): void {
    if (this.#sentinel.status === "running") this.#restarted = this.#sentinel.life;
  }

  /** Notes that the present life is the last. No sentinel restarts a child that was told to stop. */
  noteStop(): void {
    this.#dismissed = this.#sentinel.life;
  }

  /** Releases what was kept for a restart that did not come. */
  releaseLeftovers(): Promise<void> {
    return call(this.#leftovers);
  }

  get #leftovers(): Effect.Effect<void, unknown> {
    return Effect.suspend(() => {
      const releases = this.#sentinel.status === "stopped" ? [...this.#held.values()] : [];
      return releases.reduce((later, release) => Effect.ensuring(release, Effect.orDie(later)), Effect.void);
    });
  }

  /** Whether the sentinel is stopping, and so is every sentinel above it that could start it again. */
  get #endsForGood(): boolean {
    for (let at: Lifecycle | undefined = this.#sentinel; at !== undefined; at = at.watcher?.parent) {
      if (at.scopeIsClosing) return true;
      if (at.status === "running") return false;
      const resources = bySentinel.get(at);
      if (resources && resources.#dismissed === at.life) return true;
      if (resources && resources.#restarted === at.life) return false;
    }
    return true;
  }

  /** Has the nearest running sentinel above release what is left when it ends, in case this one stays stopped. */
  #bequeath(): Effect.Effect<void> {
    if (this.#sentinel.status === "running") return Effect.void;
    let above = this.#sentinel.watcher?.parent;
    while (above !== undefined && above.status !== "running") above = above.watcher?.parent;
    if (above === undefined || above === this.#heir) return Effect.void;
    this.#heir = above;
    const leftovers = {
      name: `${this.#sentinel.name} resources`,
      [Symbol.asyncDispose]: () => this.releaseLeftovers(),
    };
    // Only a sentinel watches others.
    return Effect.ignore(Resources.of(above as Sentinel & Lifecycle).add(leftovers)) as Effect.Effect<void>;
  }

  #release(thing: unknown, name: string, dispose: () => Promise<void>): Effect.Effect<void, unknown> {
    const { services } = this.#sentinel;
    return Effect.suspend(() => {
      if (!this.#held.delete(thing)) return Effect.void;
      const released = Effect.tryPromise({
        try: () => callAs({ services: () => services }, dispose),
        catch: (it) => it,
      });
      return Effect.timeoutOrElse(Effect.interruptible(released), {
        duration: RELEASE_MILLIS,
        orElse: () => Effect.fail(new StopTimedOut(name, RELEASE_MILLIS)),
      });
    });
  }
}

/** What a snapshot calls a disposable: its `name`, or else its class. */
function nameOf(thing: unknown): string {
  const { name, constructor }: { name?: unknown; constructor?: { name: string } } = Object(thing);
  if (typeof name === "string" && name !== "") return name;
  return constructor?.name && constructor !== Object ? constructor.name.replace(/View$/, "") : "resource";
}
