/**
 * The function that `main` was given, and what it leaves behind. Once the tree has stopped, its own cleanup gets time to
 * end. Then the parts that it started and gave to no sentinel are stopped, since the exit would cut their work off.
 */
import { Context, Effect } from "../loop/effect.ts";
import { type Lifecycle, printable, ProgramStart, Start, TopLevelParts } from "../loop/internal.ts";
import { type Sentinel as CoreSentinel, StopTimedOut } from "../loop/mod.ts";
import { callAs, type Caller, type Services } from "./base/caller.ts";
import { partOf } from "./loop/parts.ts";
import type { Sentinel } from "./loop/sentinel.ts";

/** How long a function that knows of the stop has for its cleanup. */
const CLEANUP_MILLIS = 30_000;

/** How long any other is waited for. It may be reading standard input, and never end. */
const UNTOLD_MILLIS = 1000;

/** One call of the function. What it throws goes to `fail`. */
export class Setup implements Caller {
  readonly #services: Services;
  readonly #fail: (error: unknown) => void;
  readonly #start = new Start();
  #root: CoreSentinel | undefined;
  /** Set while the function runs. It never rejects. */
  #running: Promise<void> | undefined;
  #knowsOfStop = false;

  constructor(services: Services, fail: (error: unknown) => void) {
    this.#services = Context.add(services, ProgramStart, this.#start);
    this.#fail = fail;
  }

  services(): Services {
    return this.#services;
  }

  sawEnd(): void {
    this.#knowsOfStop = this.#root?.status !== "running";
  }

  start(root: CoreSentinel, setup: (root: Sentinel) => unknown): void {
    this.#root = root;
    const result = callAs(this, async () => void await setup(partOf<Sentinel>(root)));
    this.#running = result.catch(this.#fail).then(() => {
      this.#running = undefined;
      this.#start.end();
    });
  }

  /** Ends what is left once the root has stopped. */
  finish(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      yield* this.#awaitEnd(UNTOLD_MILLIS);
      if (this.#knowsOfStop) yield* this.#awaitEnd(CLEANUP_MILLIS - UNTOLD_MILLIS);
      if (this.#knowsOfStop && this.#running) this.#fail(new StopTimedOut("setup", CLEANUP_MILLIS));
      const parts = [...Context.get(this.#services, TopLevelParts) ?? []];
      for (const part of parts.reverse()) yield* this.#stopIfUnowned(part);
    });
  }

  #awaitEnd(millis: number): Effect.Effect<unknown> {
    const running = this.#running;
    if (running === undefined) return Effect.void;
    return Effect.timeoutOption(Effect.interruptible(Effect.promise(() => running)), millis);
  }

  #stopIfUnowned(part: Lifecycle): Effect.Effect<void> {
    if (part.status === "stopped" || (part.watcher && part.watcher.parent.status !== "stopped")) return Effect.void;
    // A function that still runs may hold the part with `await using`.
    if (this.#running || part.status === "stopping") return part.shutDown();
    const warning = `The ${part.kind} "${printable(part.name)}" has no owner, so it stops last. Pass it to root.own`;
    return Effect.andThen(Effect.logWarning(warning), part.shutDown());
  }
}
