import { setImmediate as nextTurn } from "node:timers/promises";
import { type EventFilter, KEYED_STATES, OPEN_STATES, PAGE, TIMED_STATES } from "../../store/internal.ts";
import { Envelope } from "../api/event.ts";
import type { StepRecord } from "../api/queue.ts";
import { filterOf, recordOf } from "../durable/event_records.ts";
import { codecOf, encodeEvent, encodeName, sizeOf } from "../durable/formats.ts";
import { stepsOf } from "../durable/history.ts";
import type { Loan } from "../kernel/executor.ts";
import type { StoredCell } from "./overview.ts";
import { type Found, type Listing, merged, type Page, pageOf, type Queue } from "./queue.ts";

/** How many events one query passes over, so that it holds up nobody. */
const WINDOW = 10_000;

/** The events of a cell in a store, wherever it runs. It needs no worker. */
export class StoredQueue implements Queue {
  readonly cell: string;
  readonly #name: string;

  constructor(readonly store: Loan, readonly overview: StoredCell) {
    this.cell = overview.cell;
    this.#name = encodeName("cell", overview.cell);
  }

  list({ state, key, topic, after, limit }: Listing, deadline: number): Promise<Page> {
    const isWanted = (it: Found): boolean => (state ?? it.state) === it.state && (topic ?? it.topic) === it.topic;
    const filter = filterOf({ state, key });
    // What another process has claimed counts as running.
    const isApart = state === "waiting" && this.overview.workers.length > 0;
    const states = isApart ? filter.states.filter((it) => it !== "running") : filter.states;
    const text = topic === undefined ? null : JSON.stringify(topic);
    const isIndexed = key === undefined && topic === undefined;
    return this.#scan({ ...filter, states }, isIndexed ? undefined : text, isWanted, after, limit, deadline);
  }

  async lookUp(text: string, limit: number): Promise<Found[]> {
    const filters = [filterOf({ ids: [text] }), { ...filterOf({ key: text }), states: KEYED_STATES }];
    return merged(...await Promise.all(filters.map((filter) => this.#read(filter, 0, limit)))).slice(0, limit);
  }

  async get(id: string, serial: number | undefined, deadline: number): Promise<Found | undefined> {
    const isWanted = (it: Found): boolean => it.id === id;
    const numbered = serial === undefined ? [] : await this.#read(filterOf({ serials: [serial] }), 0, 1);
    const found = numbered.find(isWanted) ?? (await this.#read(filterOf({ ids: [id] }), 0, PAGE.rows)).at(-1);
    // One that has left its serial has ended. Only an open event can have an id that no index has.
    if (found !== undefined || serial !== undefined) return found;
    const open = { ...filterOf({}), states: OPEN_STATES };
    return (await this.#scan(open, JSON.stringify(id), isWanted, 0, 1, deadline, 1)).events[0];
  }

  stepsOf(run: Found): Promise<StepRecord[]> {
    return run.entries === undefined ? Promise.resolve([]) : stepsOf(this.store.session, this.#name, run);
  }

  async act(action: "cancel" | "runNow", serials: ReadonlyArray<number>): Promise<number> {
    const filter = { ...filterOf({ serials }), states: action === "runNow" ? TIMED_STATES : OPEN_STATES };
    return (await this.store.session.control(this.#name, action, filter, this.store.now))!;
  }

  async clear(action: "redrive" | "drop", ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    const { store } = this;
    const filter = { ids: filterOf({ ids }).ids, upTo: null as number | null };
    for (let count = 0;; await nextTurn()) {
      const step = Math.min(PAGE.rows, limit - count);
      const at = action === "redrive" ? store.now : null;
      const removed = await store.session.removeDead(this.#name, { ...filter, limit: step }, at);
      count += removed.count;
      filter.upTo = removed.upTo;
      if (removed.count < step || count === limit) return count;
    }
  }

  setPaused(isPaused: boolean): Promise<void> {
    return this.store.session.setPaused(this.#name, isPaused);
  }

  /** Adds an event, and returns whether its id is new. It must be the session's only commit. */
  async emit(topic: string, payload: unknown, id: string): Promise<boolean> {
    const data = encodeEvent(codecOf({}), new Envelope(topic, payload), id);
    const add = [{ key: null, data, size: sizeOf(data), id: encodeName("id", id) }];
    const cells = [{ cell: this.#name, add, hasKeys: false }];
    const result = await this.store.session.commit({ serial: 1, now: this.store.now, cells, replies: [] });
    return result.stale === undefined && result.reports[0].admissions[0] !== "repeat";
  }

  /** Reads on until it has `enough`. With a `text`, even `null`, it goes by windows. */
  async #scan(
    filter: EventFilter,
    text: string | null | undefined,
    isWanted: (event: Found) => boolean,
    after: number,
    limit: number,
    deadline: number,
    enough: number = limit + 1,
  ): Promise<Page> {
    const found: Found[] = [];
    for (let rows = enough;; rows = Math.min(2 * rows, PAGE.rows)) {
      const end = text === undefined ? null : await this.store.session.windowAfter(this.#name, after, WINDOW);
      const window = text === undefined ? undefined : { until: end ?? Number.MAX_SAFE_INTEGER, text };
      const read = await this.#read({ ...filter, window }, after, rows);
      found.push(...read.filter(isWanted));
      const next = read.at(-1)?.serial ?? end;
      if (next === null || found.length >= enough) return pageOf(found, limit);
      after = next;
      if (performance.now() >= deadline) return { events: found, next, isCut: true };
      await nextTurn();
    }
  }

  async #read(filter: EventFilter, after: number, rows: number): Promise<Found[]> {
    const { session, now } = this.store;
    const read = await session.listEvents(this.#name, filter, after, { ...PAGE, rows }, now);
    // What a worker has left behind at its death waits for the next.
    const unbegun = new Set(this.overview.workers.length > 0 ? [] : read.map(({ serial }) => serial));
    return read.map((row) => recordOf(row, unbegun));
  }
}
