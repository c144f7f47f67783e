import { Context, Effect, References } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import {
  type AnyContext,
  Attempt,
  type BaseContext,
  cellSettings,
  type Envelope,
  giveUp,
  placeOf,
  recover,
  type RunningCell,
} from "../internal.ts";
import { type CellEvent, EventRecovering, Inactive } from "../mod.ts";
import { type Held, HeldAttempt, HeldEvent } from "./held.ts";
import type { Defaults } from "./messages.ts";
import { type Packed, packPayload } from "./packing.ts";
import { type Owner, Remote } from "./remote.ts";

/** The default of `timeout` and `startTimeout`, in milliseconds. */
export const DEFAULT_TIMEOUT = 30_000;

/** The options of `Workers.behavior`, read and checked. Times are in milliseconds. */
export interface PoolSettings {
  readonly module: string;
  readonly adapter?: string | undefined;
  readonly workers: number;
  readonly key: ((event: CellEvent) => unknown) | undefined;
  readonly timeout: number | undefined;
  readonly startTimeout: number;
  readonly prefetch: number;
}

/**
 * The workers of one start of a cell. The cell hands its events off to them, and is parked while one has no room.
 *
 * Recovery and grants of credit take their turn in the cell, so that its pauses, its full subscribers and its way out of
 * a cycle all hold for the workers. A parked cell has no turns, so it is let go whenever such an errand comes up.
 *
 * A cell with options for I/O is never parked. Its executor bounds the events, and waits for each as for any Promise.
 */
export class Pool implements Owner {
  readonly context: BaseContext;
  readonly setup: Owner["setup"];
  readonly #workers: Remote[] = [];
  #replacements = 0;
  /** The event that found its worker full. */
  #next: Held | undefined;
  #parked: PromiseWithResolvers<void> | undefined;
  /** What is to be done at each coming call of the behavior's `recover`. */
  readonly #repairs: Array<() => void> = [];
  #grants = 0;
  #turn = 0;

  constructor(readonly cell: RunningCell, context: AnyContext, readonly settings: PoolSettings) {
    this.context = context as BaseContext; // The cell makes it.
    this.setup = setupOf(cell, settings);
  }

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
  take(context: object): Promise<void> | undefined {
    if (context instanceof Attempt) return this.#run(context);
    const held = new HeldEvent(this.cell, this.#keyOf(this.cell.currentEvent!));
    try {
      held.payload = packPayload(held.event);
      this.#next = held;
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
      this.#next?.lost(new Inactive("cell", this.cell.id));
      this.#next = undefined;
      Promise.all(this.#workers.map((worker) => worker.stop())).then((failures) => {
        const failure = failures.find(Boolean);
        resume(failure ? Effect.fail(failure.error) : Effect.void);
      });
    });
  }

  kill(): void {
    const reason = new Inactive("cell", this.cell.id);
    for (const worker of this.#workers) {
      worker.kill(reason);
      for (const held of worker.takeWaiting()) held.lost(reason);
    }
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

  crashed(worker: Remote, reason: unknown, wasAtWork: boolean): void {
    const { cell } = this;
    const replace = (): void => this.#replace(this.#workers.indexOf(worker));
    cell.network.log.warn(() => `Cell "${cell.id}" has lost a worker`, reason);
    // The executor counts the attempts that have failed with it, so the crash is no failure on top of those.
    if (!wasAtWork || !this.setup.attempts) this.failed(reason, replace);
    else if (!cell.isTerminating) replace();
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

  #run(attempt: Attempt): Promise<void> {
    let payload: Packed;
    try {
      payload = packPayload(attempt.currentEvent!);
    } catch (error) {
      attempt.isRefused = true;
      throw error;
    }
    const held = new HeldAttempt(this.cell, attempt);
    held.payload = payload;
    this.#workerFor(held).give(held);
    return held.outcome;
  }

  #replace(slot: number): void {
    const worker = new Remote(this);
    for (const held of this.#workers[slot].takeWaiting()) worker.give(held);
    this.#workers[slot] = worker;
    this.#replacements++;
    // Starts are too slow to exceed an intensity, so without a schedule to end them they would be tried for ever.
    worker.ready.catch((error) => {
      if (this.cell.settings.recover) this.crashed(worker, error, false);
      else this.cannotRecover(error);
    });
  }

  /** What the cell waits for before its next event. */
  #wait(): Promise<void> | undefined {
    if (this.setup.attempts) return undefined;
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
      const worker = this.#workerFor(next);
      if (!worker.isReady || worker.load >= this.settings.prefetch) return false;
      this.#next = undefined;
      if (next.isPending) worker.give(next);
    }
    return !this.#workers.some((worker) => worker.isRecovering);
  }

  #workerFor({ key }: Held): Remote {
    if (key === undefined || this.settings.key === undefined) return this.#leastBusy();
    return this.#workers[placeOf(key, this.#workers.length)];
  }

  /** The search begins one further on each time, so that idle workers take turns. */
  #leastBusy(): Remote {
    const workers = this.#workers;
    this.#turn = (this.#turn + 1) % workers.length;
    let best = workers[this.#turn];
    for (const worker of workers) if (worker.isReady && (!best.isReady || worker.load < best.load)) best = worker;
    return best;
  }

  #keyOf(event: Envelope): string | undefined {
    const key = event.key ?? this.settings.key?.(event);
    if (key === undefined) return undefined;
    if (typeof key !== "string" && typeof key !== "number" && typeof key !== "bigint") {
      throw new InvalidOption("key", "a function that gives a string or a number", key);
    }
    return String(key);
  }

  /** Puts the module's defaults under the cell's options, as `startCell` does for a behavior in process. */
  #adopt(defaults: Defaults): void {
    const { cell } = this;
    const behavior = { ...cell.behavior, ...defaults, "~pool": this.settings };
    const { options, work } = cell.settings;
    if (cell.mailbox.isOpen) cell.reconfigure({ ...cellSettings(behavior, options), work });
  }
}

function setupOf(cell: RunningCell, { module, adapter, workers, timeout, startTimeout }: PoolSettings): Owner["setup"] {
  const { work } = cell.settings;
  return {
    module,
    adapter,
    cell: cell.id,
    environment: cell.network.id,
    timeout: timeout ?? DEFAULT_TIMEOUT + (work && work.timeout !== Infinity ? work.timeout : 0),
    startTimeout,
    logLevel: Context.get(cell.callerServices, References.MinimumLogLevel),
    attempts: work && {
      concurrency: Math.ceil(work.concurrency / workers),
      timeout: work.timeout,
      isDurable: work.store !== undefined,
    },
  };
}
