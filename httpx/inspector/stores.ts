import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Scope from "effect/Scope";
import { attach, cellsIn, type Loan, MemoryQueue, type Queue, StoredQueue } from "../../cells/internal.ts";
import { describe, fork } from "../../loop/internal.ts";
import type { Driver } from "../../store/internal.ts";
import { HttpError } from "../mod.ts";
import { type Discovery, freeName } from "./discovery.ts";
import type { Place, StoreRow } from "./events_report.ts";
import type { Settings } from "./settings.ts";

/** How many milliseconds a sample waits for a store. A later answer is in a later sample. */
const PATIENCE = 250;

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
    if (store !== undefined) {
      const source = this.#find().get(store);
      const has = (): boolean => this.#rows.get(source!.driver)?.cells.some((it) => it.cell === cell) ?? false;
      if (source && (has() || await this.#read(source).then(has))) {
        return [new StoredQueue(await source.open(), cell), { store, cell }];
      }
      const error = source && this.#rows.get(source.driver)?.error;
      throw new HttpError(
        error ? 503 : 404,
        error ?? `There is no cell ${describe(cell, 80)} in ${describe(store, 80)}`,
      );
    }
    const running = this.discovery.find().environments.get(environment!)?.network.cells.get(cell);
    if (running === undefined) {
      throw new HttpError(404, `There is no running cell ${describe(cell, 80)} in ${describe(environment, 80)}`);
    }
    const identity = running.settings.work?.store?.driver.identity;
    if (identity === undefined) return [new MemoryQueue(running), { environment, cell }];
    const found = [...this.#find()].find(([, { driver }]) => driver.identity === identity);
    if (found === undefined) throw new HttpError(409, `The cell ${describe(cell, 80)} is not running`);
    return [new StoredQueue(await found[1].open(), cell), { store: found[0], cell }];
  }

  /** Every cell that may have an event to find: those of the stores, and those in memory that hold one. */
  async allQueues(): Promise<Array<[Queue, Place]>> {
    const queues: Array<[Queue, Place]> = [];
    for (const [store, source] of this.#find()) {
      await this.#read(source);
      const { cells, error } = this.#rows.get(source.driver)!;
      if (error !== undefined) throw new HttpError(503, error);
      const loan = await source.open();
      for (const { cell } of cells) queues.push([new StoredQueue(loan, cell), { store, cell }]);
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
      const reading = open().then(cellsIn).then(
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
