// What every store must do. A driver's test file calls `storeSuite`.
import assert from "node:assert/strict";
import { PAGE } from "../../store/internal.ts";
import type { Store } from "../../store/mod.ts";
import { recordsSuite } from "./records_suite.ts";
import { ALL, connect, event, events, NOW, type Worker, workerOf } from "./worker.ts";

/** A new, empty store, which is removed with the value. */
export type FreshStore = () => Promise<{ store: Store } & AsyncDisposable>;

const EVERY_LETTER = { ids: null, upTo: null, limit: 1000 };

export function storeSuite(kind: string, fresh: FreshStore, ignore = false) {
  recordsSuite(kind, fresh, ignore);
  const test = (name: string, body: (worker: Worker, store: Store) => Promise<void>) =>
    Deno.test(`${kind}: ${name}`, { ignore }, async () => {
      await using made = await fresh();
      await using worker = await workerOf(made.store);
      await body(worker, made.store);
    });

  test("events are claimed whole and in order, within both limits", async ({ add, commit, claim, counts, joined }) => {
    const odd = { key: `"ключ 🔑 '; --"`, size: 10, data: `{"a":"\\u0000 é ' \\\\ 🙂"}` };
    const { first } = await add(...events("1 2 3 4 5"), odd);
    assert.deepEqual(await counts(), { queued: 6 });
    assert.equal(await claim(2), "1 2");
    assert.equal(await claim(9, { fetch: { rows: 9, bytes: 10 } }), "3");
    assert.equal(await claim(9, { fetch: { rows: 9, bytes: 11 } }), "4 5");
    const { claimed, isIdle } = await commit({ fetch: ALL });
    const rest = {
      serial: first + 5,
      keyedBy: joined.worker,
      name: null,
      id: null,
      priority: 0,
      time: NOW,
      failures: 0,
      starts: 0,
    };
    assert.deepEqual([{ ...claimed[0] }, isIdle], [{ ...odd, ...rest }, true]);
  });

  test("a key's next event waits until those before it have ended", async ({ add, claim, serials, counts }) => {
    await add(...events("a1 a2 a3 b1 b2 c1"));
    assert.equal(await claim(2), "a1 b1");
    assert.equal(await claim(), "c1");
    assert.equal(await claim(9, { done: serials("a1 c1") }), "a2 a3");
    assert.equal(await claim(9, { done: serials("a2"), release: serials("b1") }), "b1 b2");
    assert.deepEqual(await counts(), { queued: 3 });
  });

  test("what a worker adds is claimed at once, unless something precedes it", async ({ add, commit, claim }) => {
    const admit = async (rows: number, ...more: ReturnType<typeof events>) =>
      (await commit({ fetch: { ...ALL, rows } }, more)).admissions.join(" ");
    const request = (name: string) => event(name, { mayBypass: true });
    assert.equal(await admit(9, request("a1"), request("a2"), request("3")), "bypassed bypassed bypassed");
    assert.equal(await admit(9, ...events("a3 b1")), "claimed claimed");
    assert.equal(
      await admit(9, request("a4"), request("c1"), event("c2"), request("c3")),
      "claimed bypassed claimed claimed",
    );
    await add(event("b2"));
    assert.equal(await admit(1, ...events("b3 d1 d2 e1")), "stored claimed stored stored");
    assert.equal(await claim(), "e1");
  });

  test("keys are reserved without a commit only while nothing has come for the worker", async (worker, store) => {
    const { session, cell, joined, commit, claim } = worker;
    const isReserved = async () => (await session.reserve([{ worker: joined.worker, keys: ["a"] }])).length > 0;
    assert(!await isReserved(), "before it was idle");
    await claim();
    assert(await isReserved());
    const client = await connect(store);
    try {
      await client.commit(worker.changes(undefined, events("a1")));
      assert(!await isReserved(), "after a client's event");
      const states = [{ key: "a", expected: 0, revision: 1, data: "1" }];
      const { unkeyed } = await commit({ fetch: ALL, states });
      assert.deepEqual(unkeyed.map(({ data }) => data), ["a1"]);
      await commit({ fetch: ALL, keys: [{ serial: worker.serialOf("a1"), key: "a" }] });
      await commit({ fetch: ALL, done: worker.serials("a1") });
      assert(await isReserved());
      await client.setPaused(cell, true);
      assert(!await isReserved(), "after a pause");
    } finally {
      await client.close();
    }
  });

  test("a commit of states alone checks their revisions, and stages what is due", async (worker) => {
    const save = (expected: number, data: string | null = "1") => {
      return { fetch: ALL, states: [{ key: "a", expected, revision: data === null ? 0 : expected + 1, data }] };
    };
    const isStale = async (work: object) => (await worker.session.commit(worker.changes(work))).stale !== undefined;
    await worker.claim();
    assert((await worker.commit(save(0))).isIdle);
    assert.deepEqual([await isStale(save(2)), await isStale(save(2, null)), await isStale(save(1))], [
      true,
      true,
      false,
    ]);
    await worker.commit({ fetch: ALL }, [event("b1", { due: NOW + 5 })]);
    worker.now += 5;
    assert.equal(await worker.claim(9, save(2)), "b1");
  });

  test("a retry blocks its key until it is due, and keeps its failures", async (worker) => {
    const { add, commit, claim, serialOf, counts } = worker;
    await add(...events("a1 a2 b1"));
    await claim(1);
    const setbacks = [{ serial: serialOf("a1"), state: "retrying", failures: 2, due: NOW + 5, error: "no" } as const];
    assert.equal((await commit({ setbacks })).status.nextDue, NOW + 5);
    assert.deepEqual([await claim(), await counts()], ["b1", { queued: 2, retrying: 1 }]);
    worker.now += 5;
    const { claimed } = await commit({ fetch: ALL });
    assert.deepEqual(claimed.map(({ data, failures }) => [data, failures]), [["a1", 2], ["a2", 0]]);
  });

  test("an event that is deferred waits for a worker of its version", async ({ add, claim, serialOf }) => {
    await add(...events("a1 a2"));
    await claim(1);
    assert.equal(
      await claim(9, { setbacks: [{ serial: serialOf("a1"), state: "deferred", failures: 0, version: 2 }] }),
      "",
    );
    assert.equal(await claim(9, { version: 2 }), "a1 a2");
  });

  test("timers are due by time and then by arrival, and nothing new overtakes them", async (worker) => {
    const at = (name: string, millis: number) => event(name, { due: NOW + millis });
    const many = Array.from({ length: PAGE.rows + 10 }, (_, n) => at(`${100 + n}`, 3));
    await worker.add(at("4", 9), at("2", 2), at("1", 1), at("3", 2), ...many);
    assert.deepEqual([await worker.claim(), await worker.counts()], ["", { scheduled: many.length + 4 }]);
    worker.now += 5;
    await worker.add(event("5"));
    assert.equal(await worker.claim(), ["1 2 3", ...many.map(({ data }) => data), "5"].join(" "));
    assert.deepEqual(await worker.counts(), { queued: many.length + 4, scheduled: 1 });
  });

  test("a cancel removes the open events of that key and name alone", async (worker) => {
    const timer = (data: string, name: string, due = NOW + 5) => event(data, { name, due });
    await worker.add(
      timer("a1", "x", NOW),
      event("a2"),
      timer("b1", "x"),
      timer("b2", "y"),
      timer("3", "x"),
      timer("c1", "x"),
    );
    await worker.commit();
    await worker.commit({ cancel: ["a", "b", null, "unknown"].map((key) => ({ key, name: "x" })) }, [timer("b3", "x")]);
    assert.deepEqual(await worker.counts(), { queued: 1, scheduled: 3 });
    worker.now += 5;
    assert.equal(await worker.claim(), "a2 b2 c1 b3");
  });

  test("what a client adds gets its key from a worker, and nothing behind it runs before that", async (worker) => {
    await worker.add(event("b1"));
    await worker.send(worker.changes(undefined, [event("a1", { key: null })]));
    await worker.add(event("a2"));
    assert.equal(await worker.claim(), "b1");
    const { unkeyed } = await worker.commit();
    assert.equal(await worker.claim(9, { keys: unkeyed.map(({ serial }) => ({ serial, key: "a" })) }), "a1 a2");
  });

  test("a rekeying gives every open event its new key, in the old order", async ({ add, commit, claim, counts }) => {
    await add(...events("a1 b1 a2 3"), event("c1", { due: NOW + 5 }));
    const { status } = await commit({ rekey: { key: "z", data: "a1" } });
    assert.deepEqual([status.keying, await claim(9, { keying: 1 })], [1, ""]);
    const { unkeyed } = await commit({ keying: 1 });
    await commit({ keying: 1, keys: unkeyed.map(({ serial }) => ({ serial, key: "z" })) });
    assert.deepEqual([unkeyed.length, await claim(9), await claim(9, { keying: 1 })], [5, "", "a1 b1 a2 3"]);
    assert.deepEqual(await counts(), { queued: 4, scheduled: 1 });
  });

  test("a state is set, appended to and removed, if its revision is the expected one", async (worker) => {
    const { session, cell, commit } = worker;
    const read = (revision: number, bytes = 1e9) =>
      session.readStates(cell, ["a", ""].map((key) => ({ key, revision })), bytes);
    const write = (key: string, expected: number, data: string | null, from?: number, ...texts: string[]) => {
      return {
        key,
        expected,
        revision: data === null ? 0 : expected + 1,
        data,
        parts: texts[0] ? { from: from!, texts } : undefined,
      };
    };
    const large = "x".repeat(3_000_000);
    await commit({ states: [write("a", 0, large), write("", 0, "", 0, "p", "q")] });
    assert.deepEqual(await read(0, 10), [{ revision: 1, data: large, parts: [] }]);
    await commit({ states: [write("", 1, "", 1, "r", "s")] });
    assert.deepEqual(await read(1), [null, { revision: 2, data: "", parts: ["p", "r", "s"] }]);
    for (const wrong of [write("a", 0, "no"), write("a", 2, "no"), write("a", 2, null)]) {
      const result = await session.commit(worker.changes({ states: [wrong] }, events("1")));
      assert.deepEqual(result, { stale: worker.joined.worker });
    }
    await commit({ states: [write("a", 1, null)] });
    assert.deepEqual([await read(2), await worker.counts()], [[{ revision: 0, data: null, parts: [] }, null], {}]);
  });

  test("a commit that is given again takes effect once, and has the same report", async ({ send, changes, counts }) => {
    const same = changes({ fetch: ALL }, [event("1", { id: "a" }), event("2")]);
    assert.deepEqual(await send(same), await send(same));
    assert.deepEqual(await counts(), { queued: 2 });
  });

  test("a commit that fails halfway leaves nothing, and the next one works", async ({ add, claim, commit, serials }) => {
    await add(event("1"));
    await claim();
    await assert.rejects(commit({ done: serials("1") }, [event("2"), event("3", { size: 0.5 })]), {
      _tag: "StoreFailed",
    });
    assert.equal(await claim(9, { release: serials("1") }), "1");
  });

  test("an id is taken until its event has been done for long enough, also for a client", async (worker) => {
    const { commit } = worker;
    const admit = async (name: string) =>
      (await worker.send(worker.changes(undefined, [event(name, { id: "a" }), event("0", { id: "a" })]))).admissions;
    const settings = { ids: { within: 5, count: 9 }, keyCode: 0 };
    await commit(settings);
    assert.deepEqual([await admit("1"), await admit("2")], [["stored", "repeat"], ["repeat", "repeat"]]);
    assert.equal(await worker.claim(9, settings), "1");
    await commit({ ...settings, done: worker.serials("1") });
    assert.deepEqual([await worker.stateOf("a", NOW + 4), await worker.stateOf("a", NOW + 5)], [
      "done",
      null,
    ]);
    worker.now += 4;
    assert.equal((await admit("3"))[0], "repeat");
    worker.now++;
    assert.deepEqual([(await admit("4"))[0], await worker.stateOf("a", worker.now)], ["stored", "waiting"]);
  });

  test("a priority chooses among keys, and never reorders one", async ({ add, claim }) => {
    await add(
      event("a1"),
      event("2", { priority: -1 }),
      event("a3", { priority: 9 }),
      event("b1", { priority: 5 }),
      event("4"),
    );
    assert.equal(await claim(4), "b1 a1 4 2");
  });

  test("ids are pruned by age and by number, and only when done", async (worker) => {
    const ids = ["1", "2", "3", "4", "5", "6"];
    await worker.commit({ fetch: ALL }, ids.map((id) => event(id, { id })));
    const finish = async (id: string, within = 99, count = 9) => {
      worker.now++;
      await worker.commit({ done: worker.serials(id), ids: { within, count } });
      const states = await Promise.all(ids.map((id) => worker.stateOf(id, 0)));
      return ids.filter((_, index) => states[index] !== null).join(" ");
    };
    for (const id of ["1", "2", "3"]) await finish(id);
    assert.deepEqual([await finish("4", 2), await finish("5", 99, 1)], ["3 4 5 6", "5 6"]);
    assert.deepEqual(await worker.counts(), { queued: 1, done: 1 });
  });

  test("dead letters are paged, sent again in order, and dropped", async (worker) => {
    const { session, cell, commit, counts } = worker;
    await commit({ fetch: ALL }, ["1", "2", "3", "4"].map((id) => event(id, { id })));
    const death = { failures: 3, error: "no" };
    const setbacks = worker.serials("2 1 3 4").map((serial) => ({ serial, state: "dead", ...death } as const));
    await commit({ setbacks }, [event("5", { death: { ...death, id: "5" } })]);
    const [first, second] = await session.listDead(cell, 0, { rows: 2, bytes: 100 });
    assert.deepEqual({ ...first }, { place: first.place, data: "2", ended: NOW, ...death });
    const rest = await session.listDead(cell, second.place, ALL);
    assert.deepEqual([rest.map(({ data }) => data), await counts()], [["3", "4", "5"], { dead: 5 }]);
    const remove = async (filter: object, at: number | null) =>
      (await session.removeDead(cell, { ...EVERY_LETTER, ...filter }, at)).count;
    assert.equal(await remove({ ids: ["1", "unknown"] }, null), 1);
    assert.deepEqual([await remove({ limit: 1 }, NOW), await remove({ upTo: rest[1].place }, NOW)], [1, 2]);
    assert.deepEqual((await commit()).unkeyed.map(({ data }) => data), ["2", "3", "4"]);
    assert.deepEqual([await worker.stateOf("1", 0), await counts()], [null, { queued: 3, dead: 1 }]);
  });

  test("a reply reaches its session until that has received it", async ({ session, send, changes, poll }) => {
    await send(changes({}, [], [{ to: session.address, data: "yes" }, { to: crypto.randomUUID(), data: "no" }]));
    const { replies } = await poll();
    assert.deepEqual([replies.map(({ data }) => data), (await poll()).replies], [["yes"], replies]);
    assert.deepEqual((await poll([replies[0].serial])).replies, []);
  });

  test("two cells share nothing", async ({ add }, store) => {
    await add(event("a1", { id: "a" }), event("2", { death: { failures: 1, error: "no", id: "2" } }));
    await using other = await workerOf(store, '"Orders"');
    assert.deepEqual((await other.add(event("a2", { id: "a" }))).admissions, ["stored"]);
    assert.deepEqual([await other.claim(), await other.counts()], ["a2", { queued: 1 }]);
    assert.equal((await other.session.removeDead(other.cell, EVERY_LETTER, null)).count, 0);
    assert.deepEqual((await other.poll()).cells?.toSorted(), ['"Orders"', '"orders"']);
  });

  test("the next worker finds the events, the outbox and the subscribers", async (first, store) => {
    const addOutbox = ["x", "y", "y", "z"].map((recipient, n) => ({ recipient, data: `out ${n}` }));
    const report = await first.commit({ fetch: ALL, addOutbox, subscribers: ["x"] }, events("a1 a2"));
    await first.commit({ removeOutbox: [report.first + 3] });
    await first.session.close();
    await using next = await workerOf(store);
    assert.deepEqual([next.joined.subscribers, (await next.commit({ adopt: [] })).owed], [["x"], { x: 1, y: 1, z: 1 }]);
    assert.deepEqual([
      await next.session.redirect(next.cell, "y", "x"),
      await next.session.redirect(next.cell, "z", null),
    ], [1, 1]);
    const { adopted, owed, claimed } = await next.commit({ adopt: ["x"], fetch: ALL });
    assert.deepEqual([adopted.map(({ data }) => data), owed], [["out 0", "out 2"], {}]);
    assert.deepEqual(claimed.map(({ data, starts }) => [data, starts]), [["a1", 0], ["a2", 0]]);
  });
}
