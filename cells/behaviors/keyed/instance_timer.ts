import type { CellTimer } from "../../api/behavior.ts";
import type { BaseContext } from "../../messaging/base_context.ts";
import { NO_TIMER } from "../../messaging/cell_timers.ts";
import type { Instance } from "./instance.ts";

/** A timer of one instance. It rides on a timer of the cell, and waits while the instance is at work. */
export class InstanceTimer {
  readonly #instance: Instance;
  readonly #work: () => unknown;
  readonly #repeats: boolean;
  /** The cell's timer, until this one is over. */
  #inner: CellTimer | undefined;
  #isWaiting = false;
  #previous: InstanceTimer | undefined;
  #next: InstanceTimer | undefined;

  constructor(instance: Instance, work: () => unknown, repeats: boolean, readonly isDeadline: boolean) {
    this.#instance = instance;
    this.#work = work;
    this.#repeats = repeats;
  }

  /** Starts it, and links it in front of the instance's other timers. It returns false if the cell sets no timer. */
  start(outer: BaseContext, millis: number, next: InstanceTimer | undefined): boolean {
    this.#inner = outer.setTimer(millis, this.#repeats, this.#fire.bind(this));
    if (this.#inner === NO_TIMER) return false;
    this.#next = next;
    if (next !== undefined) next.#previous = this;
    return true;
  }

  /** It is a getter, so that it can be passed on without its timer. */
  get cancel(): () => void {
    return () => this.#end();
  }

  #end(): void {
    if (this.#inner === undefined) return;
    const next = this.#next;
    this.#inner.cancel();
    if (this.#previous !== undefined) this.#previous.#next = next;
    if (next !== undefined) next.#previous = this.#previous;
    this.#inner = undefined;
    this.#previous = undefined;
    this.#next = undefined;
    this.#instance.dropTimer(this, next);
  }

  #fire(): unknown {
    if (this.#inner === undefined || this.#isWaiting) return;
    if (this.#instance.isAtWork) return this.#fireWhenFree();
    if (!this.#repeats) this.#end();
    return this.#instance.runTimer(this.#work);
  }

  /** It goes back to the cell rather than waiting in its turn, where it would hold up the other keys. */
  #fireWhenFree(): void {
    const instance = this.#instance;
    const retry = (): unknown => {
      this.#isWaiting = false;
      return this.#fire();
    };
    this.#isWaiting = true;
    instance.whenFree(() => instance.host.context.setTimer(0, false, retry));
  }
}
