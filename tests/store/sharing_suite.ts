// What a store must do if several workers can have one cell.
import assert from "node:assert/strict";
import type { Store } from "../../store/mod.ts";
import { eventually } from "../support/harness.ts";
import { ALL, event, events, type Worker, workerOf } from "./worker.ts";

type FreshStore = (options: { lease: number }) => Promise<{ store: Store } & AsyncDisposable>;

export function sharingSuite(kind: string, fresh: FreshStore, ignore = false) {
  const test = (name: string, lease: number, body: (a: Worker, b: Worker) => Promise<void>) =>
    Deno.test(`${kind}: ${name}`, { ignore }, async () => {
      await using made = await fresh({ lease });
      await using a = await workerOf(made.store);
      await using b = await workerOf(made.store);
      await body(a, b);
    });
  const evictOthers = (worker: Worker) =>
    eventually(async () => await worker.poll() && (await worker.commit()).status.workers === 1);
  const isStale = async (worker: Worker, work = {}) =>
    (await worker.session.commit(worker.changes(work))).stale !== undefined;

  test("two workers never have events of one key", 60_000, async (a, b) => {
    await a.add(...events("a1 a2 b1 3 4"));
    assert.deepEqual([await a.claim(1), await b.claim(2), await a.claim()], ["a1", "b1 3", "4"]);
    assert.deepEqual((await b.commit({ fetch: ALL }, events("a3 b2"))).admissions, ["stored", "claimed"]);
    await a.commit({ done: a.serials("a1") });
    assert.equal(await b.claim(), "a2 a3");
  });

  test("nobody claims a key while a request of it runs without a row", 60_000, async (a, b) => {
    assert.deepEqual((await a.commit({ fetch: ALL }, [event("a1", { mayBypass: true })])).admissions, ["bypassed"]);
    assert.deepEqual((await b.commit({ fetch: ALL }, [event("a2", { mayBypass: true })])).admissions, ["stored"]);
    await a.commit({ reserved: ["a"] });
    assert.equal(await b.claim(), "");
    await a.commit();
    assert.equal(await b.claim(), "a2");
  });

  test("a key that is reserved without a commit is kept from others too", 60_000, async (a, b) => {
    await b.commit();
    await a.claim();
    assert.deepEqual(await a.session.reserve([{ worker: a.joined.worker, keys: ["a"] }]), [a.joined.worker]);
    assert.deepEqual((await b.commit({ fetch: ALL }, events("a1 b1"))).admissions, ["stored", "claimed"]);
    await a.commit();
    assert.equal(await b.claim(), "a1");
  });

  test("only a cell's holder claims, if it has to have one", 60_000, async (a, b) => {
    await a.commit({ hold: true }, events("1"));
    assert.equal(await b.claim(9, { hold: true }), "");
    await a.commit({ hold: false });
    assert.equal(await b.claim(9, { hold: true }), "1");
  });

  test("an idle worker is signalled when another leaves work behind", 60_000, async (a, b) => {
    await a.commit();
    await b.claim();
    await a.commit({ fetch: { ...ALL, rows: 1 } }, events("1"));
    assert.deepEqual((await b.poll()).signalled, []);
    await a.add(event("2"));
    assert.deepEqual((await b.poll()).signalled, [b.joined.worker]);
  });

  test("an evicted worker's commit changes nothing, and it gets back what has not moved on", 300, async (a, b) => {
    await a.commit({ fetch: ALL }, events("a1 b1 c1"));
    await evictOthers(b);
    const { claimed } = await b.commit({ fetch: { ...ALL, rows: 2 } });
    assert.deepEqual(claimed.map(({ data, starts }) => [data, starts]), [["a1", 1], ["b1", 1]]);
    await b.commit({ done: b.serials("a1") });
    assert(await isStale(a, { done: a.serials("b1 c1") }));
    assert.deepEqual(await b.counts(), { queued: 2 });
    const reclaim = a.serials("a1 b1 c1").map((serial) => ({ serial, starts: 0, failures: 0 }));
    assert.deepEqual((await a.commit({ reclaim })).reclaimed, a.serials("b1 c1"));
    assert(await isStale(b));
    assert.deepEqual(
      (await b.commit({ reclaim: [{ serial: b.serialOf("b1"), starts: 1, failures: 0 }] })).reclaimed,
      [],
    );
  });

  test("a state that another worker has removed is not written over", 60_000, async (a, b) => {
    await a.commit({ states: [{ key: "a", expected: 0, revision: 1, data: "1" }] });
    await b.commit({ states: [{ key: "a", expected: 1, revision: 0, data: null }] });
    assert(await isStale(a, { states: [{ key: "a", expected: 1, revision: 2, data: "2" }] }));
  });

  test("workers that add the same ids at once store each once", 60_000, async (a, b) => {
    const batch = (round: number) => [event("1", { id: `a${round}` }), event("2", { id: `b${round}` })];
    await Promise.all([a, b].map(async (worker) => {
      for (let round = 0; round < 40; round++) {
        await worker.add(...worker === a ? batch(round) : batch(round).reverse());
      }
    }));
    assert.deepEqual(await a.counts(), { queued: 80 });
  });
}
