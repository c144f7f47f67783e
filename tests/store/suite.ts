// What every store must do. A driver's test file calls `storeSuite`.
import assert from "node:assert/strict";
import { Changes, type Lease, type Session, storeOption } from "../../store/internal.ts";
import type { Store } from "../../store/mod.ts";
import { recordsSuite } from "./records_suite.ts";

/** A new, empty store, which is removed with the value. */
export type FreshStore = () => Promise<{ store: Store } & AsyncDisposable>;

const ALL = { rows: 1000, bytes: 1e9 };
const NOTHING = { events: 0, timers: 0, bytes: 0, deadLetters: 0 };
const EVERY_LETTER = { ids: undefined, upTo: Number.MAX_SAFE_INTEGER, limit: 1000 };
const NOW = 1_800_000_000_000;

/** A session that has joined a cell and owns all its queues, with short ways to write rows for the first. */
export async function ownerOf(store: Store, name = '"orders"') {
  const session: Session = await storeOption("store", store).connect();
  const { cell, queues } = await session.join(name);
  const grants = await session.acquire(queues);
  const [queue] = queues;
  const lease: Lease = { queue, epoch: grants.find((grant) => grant.queue === queue)?.epoch ?? -1 };
  let serial = 0;
  const changes = (lists: Partial<Changes>) => Object.assign(new Changes(++serial), { leases: [lease] }, lists);
  const status = async () => (await session.poll()).cells.find((it) => it.cell === cell)!;
  return {
    session,
    cell,
    queue,
    queues,
    grants,
    lease,
    changes,
    status,
    commit: (lists: Partial<Changes>) => session.commit(changes(lists)),
    event: (seq: number, key: string | null = null, name: string | null = null) => {
      return { queue, seq, key, name, data: `event ${seq}`, size: 10, time: NOW + seq };
    },
    timer: (due: number, data: string, key: string | null = null, name: string | null = null) => {
      return { queue, due, key, name, data, size: 7 };
    },
    dead: (id: string) => ({ queue, id, key: "k", data: id, size: 5, time: NOW, attempts: 3, reason: "no" }),
    seqs: async () => (await session.readEvents(queue, 0, ALL)).map(({ seq }) => seq),
    [Symbol.asyncDispose]: () => session.close(),
  };
}

export function storeSuite(kind: string, fresh: FreshStore, ignore = false) {
  recordsSuite(kind, fresh, ignore);
  type Owner = Awaited<ReturnType<typeof ownerOf>>;
  const test = (name: string, body: (owner: Owner, store: Store) => Promise<void>) =>
    Deno.test(`${kind}: ${name}`, { ignore }, async () => {
      await using made = await fresh();
      await using owner = await ownerOf(made.store);
      await body(owner, made.store);
    });

  test("a new cell is empty, and its only member owns all of it", async ({ status, grants, queues, cell }) => {
    assert.deepEqual(grants.map((it) => [it.lastSeq, it.abandoned, it.parked]), queues.map(() => [0, false, 0]));
    const { owned, ...rest } = await status();
    assert.deepEqual(rest, { cell, members: 1, rank: 0, free: [], nextDue: undefined, usage: NOTHING });
    assert.deepEqual(new Set(owned), new Set(grants.map(({ queue, epoch }) => ({ queue, epoch }))));
  });

  test("events come back whole and in order, within both limits", async ({ session, queue, cell, commit, event }) => {
    const odd = { ...event(2 ** 40, `"ключ 🔑 '; --"`, '"n"'), data: `{"a":"\\u0000 é ' \\\\ 🙂"}` };
    const result = await commit({ addEvents: [event(1), event(3), odd] });
    assert.deepEqual(result, { outcome: "committed", usage: new Map([[cell, { ...NOTHING, events: 3, bytes: 30 }]]) });
    const unstarted = { failures: 0, starts: 0, due: 0, parked: false, blocked: false };
    assert.deepEqual(await session.readEvents(queue, 3, ALL), [{ ...odd, ...unstarted }]);
    const count = async (rows: number, bytes: number) => (await session.readEvents(queue, 0, { rows, bytes })).length;
    assert.deepEqual([await count(2, 100), await count(9, 1), await count(9, 10), await count(9, 11)], [2, 1, 1, 2]);
  });

  test("a key's events are read by range", async ({ session, queue, commit, event }) => {
    await commit({ addEvents: [1, 2, 3, 4, 5, 6, 7].map((seq) => event(seq, seq % 2 ? "a" : "b")) });
    const ranges = [["b", 2, 5], ["c", 0, 9], ["a", 0, 9]] as const;
    const asked = ranges.map(([key, after, upTo]) => ({ queue, key, after, upTo }));
    const found = await session.readKeys(asked, { rows: 3, bytes: 100 });
    assert.deepEqual(found.map((rows) => rows.map(({ seq }) => seq)), [[4], [], [1, 3, 5]]);
  });

  test("a parked event blocks its key until it is due", async ({ session, queue, commit, event, status }) => {
    const progress = { queue, seq: 1, failures: 2, starts: 1, due: NOW, parked: true };
    await commit({ addEvents: [event(1, "a"), event(2, "b"), event(3, "a"), event(4)], progress: [progress] });
    const blocked = async () => (await session.readEvents(queue, 0, ALL)).map((it) => it.blocked);
    assert.deepEqual(await blocked(), [true, false, true, false]);
    assert.equal((await status()).nextDue, NOW);
    assert.deepEqual(await session.readDue([queue], NOW - 1, ALL), { timers: [], parked: [], next: NOW });
    const parked = [{ ...event(1, "a"), ...progress }];
    assert.deepEqual(await session.readDue([queue], NOW, ALL), { timers: [], parked, next: undefined });
    await commit({ progress: [{ ...progress, parked: false }] });
    assert.deepEqual(await blocked(), [false, false, false, false]);
  });

  test("timers are due by time and then by arrival, and are moved once", async (owner) => {
    const { session, queue, queues, commit, timer, event, status } = owner;
    await commit({ addTimers: [timer(NOW + 5, "d"), timer(NOW, "b"), timer(0, "a"), timer(NOW, "c")] });
    assert.deepEqual((await status()).usage, { ...NOTHING, events: 1, timers: 3, bytes: 28 });
    const cut = await session.readDue(queues, NOW, { rows: 2, bytes: 100 });
    assert.deepEqual([cut.timers.map(({ data }) => data), cut.next], [["a", "b"], NOW]);
    const { timers, next } = await session.readDue([queue], NOW, ALL);
    assert.deepEqual([timers.map(({ data }) => data), next], [["a", "b", "c"], NOW + 5]);
    assert.equal((await commit({ removeTimers: [...timers], addEvents: [event(1)] })).outcome, "committed");
    assert.equal((await commit({ removeTimers: [timers[0]], addEvents: [event(2)] })).outcome, "conflict");
    assert.deepEqual((await status()).usage, { ...NOTHING, events: 1, timers: 1, bytes: 17 });
  });

  test("a cancel removes the timer or event of that key and name alone", async (owner) => {
    const { session, queue, commit, timer, event, status, seqs } = owner;
    await commit({
      addEvents: [event(1, "a", "x"), event(2, "b", "x")],
      addTimers: [timer(NOW, "old", "c", "x"), timer(NOW, "keyless", null, "x"), timer(NOW, "other", "c", "y")],
    });
    await commit({
      addEvents: [event(3, "d", "x")],
      cancel: ["a", "c", "d", null, "unknown"].map((key) => ({ queue, key, name: "x" })),
      addTimers: [timer(NOW, "new", "c", "x")],
    });
    await commit({ removeEvents: [{ queue, seq: 1, size: 10 }] });
    assert.deepEqual(await seqs(), [2]);
    assert.deepEqual((await session.readDue([queue], NOW, ALL)).timers.map(({ data }) => data), ["other", "new"]);
    assert.deepEqual((await status()).usage, { ...NOTHING, events: 1, timers: 2, bytes: 24 });
  });

  test("state is set, replaced and removed by key", async ({ session, queue, commit }) => {
    const large = "x".repeat(3_000_000);
    await commit({ states: [{ queue, key: "a", data: "1" }, { queue, key: "", data: "2" }] });
    await commit({ states: [{ queue, key: "a", data: null }, { queue, key: "", data: large }] });
    assert.deepEqual(await session.readStates(["", "a", "b"].map((key) => ({ queue, key }))), [
      large,
      undefined,
      undefined,
    ]);
  });

  test("a commit with an old epoch changes nothing", async ({ session, queue, lease, commit, event, seqs }) => {
    await session.release([lease]);
    const fenced = { outcome: "fenced", queues: [queue] };
    assert.deepEqual(await commit({ addEvents: [event(1)] }), fenced);
    const [grant] = await session.acquire([queue]);
    assert(grant.epoch > lease.epoch);
    assert.deepEqual(await commit({ addEvents: [event(1)], states: [{ queue, key: "a", data: "1" }] }), fenced);
    assert.deepEqual([await seqs(), await session.readStates([{ queue, key: "a" }])], [[], [undefined]]);
    await session.release([lease]);
    assert.equal((await commit({ leases: [grant], addEvents: [event(1)] })).outcome, "committed");
  });

  test("a commit that is given again takes effect once", async ({ session, cell, changes, timer, status }) => {
    const same = changes({ claimIds: [{ cell, id: "a", expired: 0 }], addTimers: [timer(0, "a")] });
    assert.equal((await session.commit(same)).outcome, "committed");
    assert.equal((await session.commit(same)).outcome, "committed");
    assert.equal((await status()).usage.events, 1);
  });

  test("a commit that fails halfway leaves nothing, and the next one works", async ({ commit, event, seqs, status }) => {
    await commit({ addEvents: [event(1)] });
    await assert.rejects(commit({ addEvents: [event(2), event(1)] }), { _tag: "StoreFailed" });
    await commit({ addEvents: [event(3)] });
    assert.deepEqual([await seqs(), (await status()).usage.events], [[1, 3], 2]);
  });

  test("an id is claimed once, until it has been done for long enough", async ({ session, cell, commit, event, seqs }) => {
    const claim = async (seq: number, expired: number) =>
      (await commit({ claimIds: [{ cell, id: "a", expired }], addEvents: [event(seq)] })).outcome;
    assert.deepEqual([await claim(1, NOW), await claim(2, NOW)], ["committed", "conflict"]);
    const done = { cell, id: "a", fate: "done", ended: NOW } as const;
    await commit({ settleIds: [done] });
    assert.deepEqual(await session.readIds(cell, ["b", "a"]), [undefined, done]);
    assert.deepEqual([await claim(3, NOW - 1), await claim(4, NOW)], ["conflict", "committed"]);
    assert.deepEqual(await session.readIds(cell, ["a"]), [{ ...done, fate: "waiting", ended: null }]);
    assert.deepEqual(await seqs(), [1, 4]);
  });

  test("ids are pruned by age and by number, and only when done", async ({ session, cell, commit }) => {
    const ids = ["a", "b", "c", "d", "e", "waiting"];
    await commit({
      claimIds: ids.map((id) => ({ cell, id, expired: 0 })),
      settleIds: ids.slice(0, 5).map((id, index) => ({ cell, id, fate: "done", ended: NOW + index })),
    });
    const left = async () => (await session.readIds(cell, ids)).flatMap((row) => row?.id ?? []);
    assert.equal(await session.pruneIds(cell, NOW + 1, 9, 1), 1);
    assert.equal(await session.pruneIds(cell, NOW + 1, 9, 9), 1);
    assert.deepEqual(await left(), ["c", "d", "e", "waiting"]);
    assert.equal(await session.pruneIds(cell, 0, 1, 9), 2);
    assert.deepEqual(await left(), ["e", "waiting"]);
  });

  test("dead letters are paged, sent again in order, and dropped", async (owner) => {
    const { session, cell, queue, commit, dead, status } = owner;
    const ids = ["a", "b", "c", "d", "e"];
    await commit({
      claimIds: ids.map((id) => ({ cell, id, expired: 0 })),
      settleIds: ids.map((id) => ({ cell, id, fate: "dead", ended: null })),
      addDead: ids.map(dead),
    });
    const [a, b] = await session.readDead(cell, 0, { rows: 2, bytes: 100 });
    assert.deepEqual(a, { ...dead("a"), serial: a.serial });
    const rest = await session.readDead(cell, b.serial, ALL);
    assert.deepEqual([rest.map(({ id }) => id), await session.lastDead(cell)], [["c", "d", "e"], rest[2].serial]);
    assert.equal(await session.dropDead(cell, { ...EVERY_LETTER, ids: ["b", "unknown"] }), 1);
    assert.equal(await session.redrive(cell, { ...EVERY_LETTER, limit: 1 }), 1);
    assert.equal(await session.redrive(cell, { ...EVERY_LETTER, upTo: rest[1].serial }), 2);
    const { timers } = await session.readDue([queue], 0, ALL);
    assert.deepEqual(
      timers.map(({ data, key, name }) => [data, key, name]),
      ["a", "c", "d"].map((id) => [id, "k", null]),
    );
    const fates = (await session.readIds(cell, ids)).map((row) => row?.fate);
    assert.deepEqual(fates, ["waiting", undefined, "waiting", "waiting", "dead"]);
    assert.deepEqual((await status()).usage, { events: 3, timers: 0, bytes: 15, deadLetters: 1 });
  });

  test("a reply reaches its session once", async ({ session, commit }) => {
    await commit({ replies: [{ to: session.address, data: "yes" }, { to: crypto.randomUUID(), data: "no" }] });
    assert.deepEqual([(await session.poll()).replies, (await session.poll()).replies], [["yes"], []]);
  });

  test("two cells share nothing", async ({ commit, event, dead, timer, cell }, store) => {
    const claimIds = [{ cell, id: "a", expired: 0 }];
    await commit({ addEvents: [event(1)], addDead: [dead("a")], addTimers: [timer(0, "a")], claimIds });
    await using other = await ownerOf(store, '"Orders"');
    assert.deepEqual([await other.seqs(), (await other.status()).usage], [[], NOTHING]);
    assert.deepEqual(await other.session.readIds(other.cell, ["a"]), [undefined]);
    assert.equal(await other.session.redrive(other.cell, EVERY_LETTER), 0);
  });

  for (const released of [true, false]) {
    test(
      `the next owner finds everything, and knows that it was ${released ? "released" : "abandoned"}`,
      async (first, store) => {
        const { queue } = first;
        await first.commit({
          addEvents: [first.event(4, "a")],
          progress: [{ queue, seq: 4, failures: 1, starts: 0, due: NOW, parked: true }],
          addOutbox: [5, 6].map((seq) => ({ queue, seq, data: `out ${seq}` })),
        });
        await first.commit({ removeOutbox: [{ queue, seq: 5 }] });
        if (released) await first.session.release(first.grants);
        await first.session.close();
        await using next = await ownerOf(store);
        assert.deepEqual([next.cell, next.queues], [first.cell, first.queues]);
        const { epoch, ...grant } = next.grants.find((it) => it.queue === queue)!;
        assert(epoch > first.lease.epoch);
        assert.deepEqual(grant, { queue, lastSeq: 6, abandoned: !released, parked: 1 });
        assert.deepEqual(await next.session.readOutbox(queue), [{ queue, seq: 6, data: "out 6" }]);
        assert.deepEqual((await next.status()).usage, { ...NOTHING, events: 1, bytes: 10 });
      },
    );
  }
}
