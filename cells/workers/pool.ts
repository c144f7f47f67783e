import * as Effect from "effect/Effect";
import { InvalidOption } from "../../loop/mod.ts";
import { cellSettings, type Envelope, giveUp, placeOf, recover, type RunningCell } from "../internal.ts";
import { EventRecovering, Inactive } from "../mod.ts";
import { Held } from "./held.ts";
import type { Defaults } from "./messages.ts";
import { type Packed, packPayload } from "./packing.ts";
import { type Owner, Remote } from "./remote.ts";

/** The options of `Workers.behavior`, read and checked. Times are in milliseconds. */
export interface PoolSettings {
  readonly module: string;
  readonly adapter?: string | undefined;
  readonly workers: number;
  readonly key: ((event: Envelope) => unknown) | undefined;
  readonly timeout: number;
  readonly startTimeout: number;
  readonly prefetch: number;
}

/**
 * The workers of one start of a cell. The cell hands its events off to them, and is parked while one has no room.
 *
 * Recovery and grants of credit take their turn in the cell, so that its pauses, its full subscribers and its way out of
 * a cycle all hold for the workers. A parked cell has no turns, so it is let go whenever such an errand comes up.
 */
export class Pool implements Owner {
  readonly #workers: Remote[] = [];
  #replacements = 0;
  /** The event that found its worker full. No worker holds it yet, so no crash takes it. */
  #next: { readonly held: Held; readonly payload: Packed; readonly slot: number | undefined } | undefined;
  #parked: PromiseWithResolvers<void> | undefined;
  /** What is to be done at each coming call of the behavior's `recover`. */
  readonly #repairs: Array<() => void> = [];
  #grants = 0;
  #turn = 0;

  constructor(readonly cell: RunningCell, readonly settings: PoolSettings) {}

  /** Starts the workers, and fails with the first that does not get ready. */
  get start(): Effect.Effect<void, unknown> {
    return Effect.callback((resume) => {
      while (this.#workers.length < this.settings.workers) this.#workers.push(new Remote(this));
      Promise.all(this.#workers.map((worker) => worker.ready)).then(
        ([defaults]) => resume(Effect.sync(() => this.#adopt(defaults))),
        (error) => resume(Effect.fail(error)),
      );
    });
  }

  get details(): Record<string, unknown> {
    const workers = this.#workers.filter((worker) => worker.isReady).length;
    const heldBy = this.#workers.map((worker) => worker.load);
    return { workers, held: heldBy.reduce((sum, load) => sum + load), heldBy, replacements: this.#replacements };
  }

  /** Takes over the cell's current event. */
  take(): Promise<void> | undefined {
    const slot = this.#slotOf(this.cell.currentEvent!);
    const held = new Held(this.cell);
    try {
      this.#next = { held, payload: packPayload(held.event), slot };
    } catch (error) {
      // It is the sender's fault, and so no failure of the cell's.
      held.lost(error);
    }
    return this.#wait();
  }

  /** The cell's recovery has allowed one more repair. */
  recover(): Promise<void> | undefined {
    this.#repairs.shift()?.();
    return this.#wait();
  }

  /** Runs every worker's `terminate`, and fails with the first error. */
  get stop(): Effect.Effect<void, unknown> {
    return Effect.callback((resume) => {
      this.#next?.held.lost(new Inactive("cell", this.cell.id));
      this.#next = undefined;
      Promise.all(this.#workers.map((worker) => worker.stop())).then((failures) => {
        const failure = failures.find(Boolean);
        resume(failure ? Effect.fail(failure.error) : Effect.void);
      });
    });
  }

  kill(): void {
    for (const worker of this.#workers) worker.kill();
  }

  changed(): void {
    if (this.#parked !== undefined && this.#place()) this.#unpark();
  }

  failed(reason: unknown, repair: () => void): void {
    if (this.cell.isTerminating) return;
    this.#repairs.push(repair);
    recover(this.cell, reason);
    this.#unpark();
  }

  cannotRecover(reason: unknown): void {
    if (this.cell.isTerminating) return;
    giveUp(this.cell, new EventRecovering(this.cell.id, reason));
    this.#unpark();
  }

  crashed(worker: Remote, reason: unknown): void {
    this.cell.network.log.warn(() => `Cell "${this.cell.id}" has lost a worker`, reason);
    this.failed(reason, () => this.#replace(this.#workers.indexOf(worker)));
  }

  whenThereIsRoom(grant: () => void): void {
    this.#grants++;
    this.cell.addSystemTask(() => {
      this.#grants--;
      grant();
      return this.#wait();
    });
    this.#unpark();
  }

  timerIsDue(fire: () => void): void {
    // A cell that is stopping calls no timers.
    if (this.cell.mailbox.isOpen && !this.cell.network.closedError) this.cell.addDueTimer(fire);
  }

  #replace(slot: number): void {
    const worker = new Remote(this);
    this.#workers[slot] = worker;
    this.#replacements++;
    // Starts are too slow to exceed an intensity, so without a schedule to end them they would be tried for ever.
    worker.ready.catch((error) => {
      if (this.cell.settings.recover) this.crashed(worker, error);
      else this.cannotRecover(error);
    });
  }

  /** What the cell waits for before its next event. */
  #wait(): Promise<void> | undefined {
    if (this.#place() || this.#repairs.length + this.#grants > 0 || this.cell.isTerminating) return undefined;
    this.#parked ??= Promise.withResolvers();
    return this.#parked.promise;
  }

  #unpark(): void {
    this.#parked?.resolve();
    this.#parked = undefined;
  }

  /** Gives the next event to its worker if that has room, and tells whether the cell can go on. */
  #place(): boolean {
    const next = this.#next;
    if (next !== undefined) {
      const worker = next.slot === undefined ? this.#leastBusy() : this.#workers[next.slot];
      if (!worker.isReady || worker.load >= this.settings.prefetch) return false;
      this.#next = undefined;
      if (next.held.isPending) worker.give(next.held, next.payload);
    }
    return !this.#workers.some((worker) => worker.isRecovering);
  }

  /** The search begins one further on each time, so that idle workers take turns. */
  #leastBusy(): Remote {
    const workers = this.#workers;
    this.#turn = (this.#turn + 1) % workers.length;
    let best = workers[this.#turn];
    for (const worker of workers) if (worker.isReady && (!best.isReady || worker.load < best.load)) best = worker;
    return best;
  }

  #slotOf(event: Envelope): number | undefined {
    const key = this.settings.key?.(event);
    if (key === undefined) return undefined;
    if (typeof key !== "string" && typeof key !== "number" && typeof key !== "bigint") {
      throw new InvalidOption("key", "a function that gives a string or a number", key);
    }
    return placeOf(String(key), this.#workers.length);
  }

  /** Puts the module's defaults under the cell's options, as `startCell` does for a behavior in process. */
  #adopt(defaults: Defaults): void {
    const { cell } = this;
    if (cell.mailbox.isOpen) cell.reconfigure(cellSettings({ ...cell.behavior, ...defaults }, cell.settings.options));
  }
}
