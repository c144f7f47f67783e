import type { Scope } from "../../loop/effect.ts";
import { type Lifecycle, logFailure } from "../../loop/internal.ts";
import type * as Core from "../../loop/mod.ts";
import { close, wait } from "../base/call.ts";
import { awaitEnd } from "../base/caller.ts";
import type { Promised, WaitOptions } from "../base/plain.ts";
import { coreOf, promised, View } from "../base/view.ts";

/**
 * The lifecycle that loops, sentinels, actors, pools, environments and servers have in common, so that a sentinel can
 * watch any of them. Disposing of one stops it for good, and logs a failure instead of throwing it.
 */
export interface Observable extends AsyncDisposable, Promised<Omit<Core.Observable, keyof Written>>, Written {}

interface Written {
  /** Stops it, waits until it has ended, and rejects with its error. Called from its own work, it does not wait. */
  stop(options?: WaitOptions): Promise<void>;
  /** Waits until it has stopped, and rejects with its error. It keeps waiting through a `restart`. */
  wait(options?: WaitOptions): Promise<void>;
  /** Starts it again with an empty history, after stopping it if it runs, and waits until it is ready. */
  restart(options?: WaitOptions): Promise<void>;
}

/** The members that a part has beside those of every observable and the `Rewritten` ones, in Promise form. */
export type OtherMembers<Part, Rewritten extends PropertyKey = never> = Promised<
  Omit<Part, keyof Core.Observable | Rewritten>
>;

/** The view of any observable. */
export class ObservableView<Part extends Core.Observable = Core.Observable> extends View<Part> {
  readonly #scope: Scope.Closeable | undefined;

  /** `scope` is the one that this entry started it in. A spawned child, or a part from Effect code, has none. */
  constructor(core: Part, scope?: Scope.Closeable) {
    super(core);
    this.#scope = scope;
  }

  get name(): unknown {
    return coreOf(this).name;
  }

  get status(): unknown {
    return coreOf(this).status;
  }

  get error(): unknown {
    return coreOf(this).error;
  }

  get requestStop(): unknown {
    return promised(coreOf(this), "requestStop");
  }

  get kill(): unknown {
    return promised(coreOf(this), "kill");
  }

  stop(options?: WaitOptions): Promise<void> {
    return awaitEnd(wait(coreOf(this).stop, options));
  }

  get wait(): (options?: WaitOptions) => Promise<void> {
    return (options) => awaitEnd(wait(coreOf(this).wait, options));
  }

  get whenStopping(): (options?: WaitOptions) => Promise<void> {
    return (options) => awaitEnd(wait(coreOf(this).whenStopping, options));
  }

  restart(options?: WaitOptions): Promise<void> {
    return wait(coreOf(this).restart, options);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#scope) return await close(this.#scope);
    const { name, status, services } = lifecycleOf(coreOf(this));
    try {
      await this.stop();
    } catch (error) {
      if (status !== "stopped") logFailure(services, "Error", `"${name}" failed as it was disposed of`, error);
    }
  }
}

/** The state machine behind an observable. */
export function lifecycleOf(part: Core.Observable): Lifecycle {
  return part as Lifecycle; // It has no other implementation.
}
