import { Context, Effect, Scope } from "../../../loop/effect.ts";
import { attach, cellsIn, type Loan, MemoryQueue, type Queue, StoredQueue } from "../../../cells/operator/internal.ts";
import { describe, fork } from "../../../loop/internal.ts";
import type { Driver } from "../../../store/internal.ts";
import { HttpError } from "../../mod.ts";
import { type Discovery, freeName } from "./discovery.ts";
import type { Place, StoreRow } from "../events_report.ts";
import type { Settings } from "../settings.ts";

/** How many milliseconds a sample waits for a store. A later answer is in a later sample. */
const PATIENCE = 250;

/** For how many milliseconds a reading takes in what transactions have emitted to cells that have no worker. */
const INTAKE = 100;

/** A store, and the way to a session on it. */
interface Source {
  readonly driver: Driver;
  open(): Promise<Loan>;
}

/** The stores that the tree's cells use, whose sessions are borrowed, and those of the option `stores`. */
export class Stores {
  readonly #attached = new Map<Driver, Promise<Loan>>();
  readonly #rows = new WeakMap<Driver, Omit<StoreRow, "name">>();
  readonly #reading = new Map<Driver, Promise<unknown>>();

  constructor(readonly settings: Settings, readonly discovery: Discovery) {
    if (settings.stores.length === 0) return;
    const { services } = settings.root;
    const close = () =>
      Promise.allSettled(Array.from(this.#attached.values(), async (it) => (await it).session.close()));
    fork(services, Scope.addFinalizer(Context.getUnsafe(services, Scope.Scope), Effect.promise(close)));
  }

  /** How each store stands. One that is slow to answer shows what it said last. */
  async sample(): Promise<StoreRow[]> {
    const sources = [...this.#find()];
    if (sources.length === 0) return [];
    let timer: ReturnType<typeof setTimeout> | undefined;
    const patience = new Promise((resolve) => timer = setTimeout(resolve, PATIENCE));
    await Promise.race([Promise.all(sources.map(([, source]) => this.#read(source))), patience]);
    clearTimeout(timer);
    return sources.map(([name, { driver }]) => ({ name, cells: [], ...this.#rows.get(driver) }));
  }

  /** The events of a cell, and the place that names it best. It throws a 404. */
  async queueAt({ store, environment, cell }: Place): Promise<[Queue, Place]> {
    const missing = (what: string): HttpError =>
      new HttpError(404, `There is no ${what} ${describe(cell, 80)} in ${describe(store ?? environment, 80)}`);
    let identity: string | undefined;
    if (store === undefined) {
      const running = this.discovery.find().environments.get(environment!)?.network.cells.get(cell);
      if (running === undefined) throw missing("running cell");
      identity = running.settings.work?.store?.driver.identity;
      if (identity === undefined) return [new MemoryQueue(running), { environment, cell }];
    }
    const [name, source] = [...this.#find()].find(([name, it]) => name === store || it.driver.identity === identity) ??
      [];
    const loan = await source?.open();
    const [overview] = loan ? await cellsIn(loan, performance.now() + INTAKE, cell) : [];
    if (overview === undefined) throw missing("cell");
    return [new StoredQueue(loan!, overview), { store: name, cell }];
  }

  /** Every cell that may have an event to find: those of the stores, and those in memory that hold one. */
  async allQueues(): Promise<Array<[Queue, Place]>> {
    const queues: Array<[Queue, Place]> = [];
    for (const [store, source] of this.#find()) {
      await this.#read(source);
      const { cells, error } = this.#rows.get(source.driver)!;
      if (error !== undefined) throw new HttpError(503, error);
      const loan = await source.open();
      for (const it of cells) queues.push([new StoredQueue(loan, it), { store, cell: it.cell }]);
    }
    for (const [environment, { network }] of this.discovery.find().environments) {
      for (const cell of network.cells.values()) {
        const { cold, settings, isQuiet } = cell;
        const holdsNone = isQuiet && !settings.work && !cold?.ids && !cold?.deadLetters && !cold?.schedules?.size;
        if (!settings.work?.store && !holdsNone) queues.push([new MemoryQueue(cell), { environment, cell: cell.id }]);
      }
    }
    return queues;
  }

  #find(): Map<string, Source> {
    const byIdentity = new Map<string, Source>();
    for (const { network } of this.discovery.find().environments.values()) {
      for (const { settings, executor } of network.cells.values()) {
        const [driver, records] = [settings.work?.store?.driver, executor?.records];
        if (!driver || !records || byIdentity.has(driver.identity)) continue;
        byIdentity.set(driver.identity, { driver, open: () => records.lend() });
      }
    }
    for (const driver of this.settings.stores) {
      if (!byIdentity.has(driver.identity)) {
        byIdentity.set(driver.identity, {
          driver,
          open: () => this.#attach(driver),
        });
      }
    }
    const sources = new Map<string, Source>();
    for (const source of byIdentity.values()) sources.set(freeName(sources, source.driver.name), source);
    return sources;
  }

  #attach(driver: Driver): Promise<Loan> {
    if (!this.#attached.has(driver)) {
      this.#attached.set(driver, attach(driver));
      this.#attached.get(driver)!.catch(() => this.#attached.delete(driver));
    }
    return this.#attached.get(driver)!;
  }

  /** It never rejects. Callers share a reading that is under way. */
  #read({ driver, open }: Source): Promise<unknown> {
    if (!this.#reading.has(driver)) {
      const reading = open().then((loan) => cellsIn(loan, performance.now() + INTAKE)).then(
        (cells) => ({ cells }),
        (error) => ({ cells: [], error: describe(error) }),
      );
      this.#reading.set(
        driver,
        reading.then((row) => this.#rows.set(driver, row)).finally(() => this.#reading.delete(driver)),
      );
    }
    return this.#reading.get(driver)!;
  }
}
