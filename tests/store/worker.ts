import assert from "node:assert/strict";
import { type Changes, type NewEvent, STATES, storeOption, type Work } from "../../store/internal.ts";
import type { Store } from "../../store/mod.ts";

export const NOW = 1_800_000_000_000;
export const ALL = { rows: 1000, bytes: 1e9 };

export const connect = (store: Store) => storeOption("store", store).connect();

/** An event whose data is its name, and whose key is the letters of that: `a1` and `a2` have one key, and `3` none. */
export const event = (data: string, more: Partial<NewEvent> = {}): NewEvent => {
  return { key: data.replace(/\d+$/, "") || null, data, size: 10, ...more };
};

export const events = (names: string) => names.split(" ").map((name) => event(name));

/** A session with a worker for one cell, and short ways to call it. */
export async function workerOf(store: Store, cell = '"orders"') {
  const session = await connect(store);
  const joined = await session.join(cell).catch(async (error) => {
    await session.close();
    throw error;
  });
  let serial = 0;
  const serials = new Map<string, number>();
  const worker = {
    session,
    cell,
    joined,
    now: NOW,
    signals: 0,
    /** Without `work`, they are a client's. */
    changes(work: Partial<Work> | undefined, add: NewEvent[] = [], replies: Changes["replies"] = []): Changes {
      const whole = work && {
        ...{
          worker: joined.worker,
          done: [],
          results: [],
          setbacks: [],
          release: [],
          cancel: [],
          states: [],
          reserved: [],
        },
        ...{ addOutbox: [], removeOutbox: [], releaseOutbox: [], keying: 0, isActive: true, version: 1 },
        ...{ fetch: { rows: 0, bytes: 0 }, ids: { within: 1e9, count: 1e6 }, keyCode: 1, limitCode: 0, ...work },
      };
      return { serial: ++serial, now: worker.now, cells: [{ cell, add, hasKeys: !!work, work: whole }], replies };
    },
    async send(changes: Changes) {
      const result = await session.commit(changes);
      assert(result.stale === undefined, "it is stale");
      const [report] = result.reports;
      for (const [index, { data }] of changes.cells[0].add.entries()) serials.set(data, report.first + index);
      for (const { data, serial } of [...report.claimed, ...report.unkeyed]) serials.set(data, serial);
      return report;
    },
    commit: (work: Partial<Work> = {}, add: NewEvent[] = []) => worker.send(worker.changes(work, add)),
    add: (...add: NewEvent[]) => worker.commit({}, add),
    /** Claims events, and returns their names. */
    async claim(rows = 1000, work: Partial<Work> = {}) {
      const { claimed } = await worker.commit({ fetch: { ...ALL, rows }, ...work });
      return claimed.map(({ data }) => data).join(" ");
    },
    serialOf: (name: string) => serials.get(name)!,
    serials: (names: string) => names.split(" ").map(worker.serialOf),
    /** How many events each counter has. It checks their bytes too. */
    async counts() {
      const counts = Object.entries((await worker.commit()).status.counts);
      for (const [counter, { events, bytes }] of counts) assert.equal(bytes, counter === "done" ? 0 : 10 * events);
      return Object.fromEntries(counts.map(([counter, { events }]) => [counter, events]));
    },
    async stateOf(id: string, now?: number): Promise<string | null> {
      return (await session.listEvents(cell, { states: STATES, ids: [id], key: null }, 0, ALL, now ?? worker.now)).at(
        -1,
      )?.state ?? null;
    },
    poll: (received: number[] = []) => session.poll({ received, knownCells: 0, mayEvict: true }),
    [Symbol.asyncDispose]: () => session.close(),
  };
  session.onSignal(() => worker.signals++);
  return worker;
}

export type Worker = Awaited<ReturnType<typeof workerOf>>;
