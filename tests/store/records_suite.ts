// What the records of every store must do. `storeSuite` runs it.
import assert from "node:assert/strict";
import { LIST_START, type Records, type StoredRecord, storeOption } from "../../store/internal.ts";
import type { Store } from "../../store/mod.ts";

const NOW = 1_800_000_000_000;

const record = (key: string, version: string, rest: Partial<StoredRecord> = {}): StoredRecord => {
  return { space: "a", key, version, began: NOW, used: NOW + 1, data: `${key} at ${version}`, ...rest };
};
const put = (next: StoredRecord, expected: string | null = null, capacity?: number) => {
  return { space: next.space, key: next.key, expected, next, capacity };
};
const outcomes = (results: ReadonlyArray<{ outcome: string }>) => results.map(({ outcome }) => outcome);

async function open(store: Store) {
  const session = await storeOption("store", store).connect();
  return { records: session.records, [Symbol.asyncDispose]: () => session.close() };
}

export function recordsSuite(kind: string, fresh: () => Promise<{ store: Store } & AsyncDisposable>, ignore: boolean) {
  const test = (name: string, body: (records: Records, store: Store) => Promise<void>) =>
    Deno.test(`${kind} records: ${name}`, { ignore }, async () => {
      await using made = await fresh();
      await using opened = await open(made.store);
      await body(opened.records, made.store);
    });

  test("a record comes back as it was written, in the order asked", async (records) => {
    const odd = record(`k'"\\ é😀{,}`, "1", { data: `{"a":"\\u0000 ${"😀".repeat(100_000)}"}` });
    const other = record("k", "2", { space: "b" });
    assert.deepEqual(await records.write([put(odd), put(other)]), [
      { outcome: "written", count: 1 },
      { outcome: "written", count: 1 },
    ]);
    assert.deepEqual(await records.read([other, { space: "a", key: "k" }, odd, other]), [other, undefined, odd, other]);
  });

  test("a write needs the version that is there, and a conflict says which that is", async (records) => {
    await records.write([put(record("k", "1"))]);
    const stale = [put(record("k", "2")), put(record("k", "2"), "0"), put(record("gone", "2"), "1")];
    assert.deepEqual(await records.write(stale), [
      { outcome: "conflict", current: record("k", "1") },
      { outcome: "conflict", current: record("k", "1") },
      { outcome: "conflict", current: undefined },
    ]);
    const next = record("k", "2", { used: NOW + 5 });
    assert.deepEqual(await records.write([put(next, "1")]), [{ outcome: "written" }]);
    assert.deepEqual(await records.read([next]), [next]);
  });

  test("writes of one key in one batch see each other", async (records) => {
    const removal = { space: "a", key: "k", expected: "2", next: null };
    const writes = [put(record("k", "1")), put(record("k", "2"), "1"), put(record("k", "x"), "1"), removal];
    const results = await records.write([...writes, put(record("k", "3"))]);
    assert.deepEqual(outcomes(results), ["written", "written", "conflict", "written", "written"]);
    assert.deepEqual(results[2], { outcome: "conflict", current: record("k", "2") });
    assert.deepEqual(await records.read([removal]), [record("k", "3")]);
    assert.equal(await records.count("a"), 1);
  });

  test("a record moves to another space in one step", async (records) => {
    await records.write([put(record("k", "1"))]);
    const moved = record("id", "2", { space: "b" });
    const move = { space: "a", key: "k", expected: "1", next: moved };
    assert.deepEqual(await records.write([move]), [{ outcome: "written", count: 0 }]);
    assert.deepEqual(await records.read([move, moved]), [undefined, moved]);
    assert.deepEqual([await records.count("a"), await records.count("b"), await records.count("c")], [0, 1, 0]);
  });

  test("a full space takes no new record, but its records can change", async (records) => {
    const results = await records.write(["x", "y", "z"].map((key) => put(record(key, "1"), null, 2)));
    assert.deepEqual(outcomes(results), ["written", "written", "full"]);
    assert.deepEqual(results[2], { outcome: "full", count: 2 });
    const again = await records.write([put(record("x", "2"), "1", 2), put(record("y", "2"), null, 2)]);
    assert.deepEqual(outcomes(again), ["written", "conflict"]);
  });

  test("a space is listed by either time, in pages", async (records) => {
    const times = { p: [3, 1], q: [1, 2], R: [1, 3], s: [2, 3] };
    await records.write(Object.entries(times).map(([key, [began, used]]) => put(record(key, "1", { began, used }))));
    await records.write([put(record("other", "1", { space: "b", began: 0, used: 0 }))]);
    const first = await records.list("a", "began", LIST_START, 1);
    assert.deepEqual(first, [{ time: 1, key: "R" }]);
    assert.deepEqual((await records.list("a", "began", first[0], 9)).map(({ key }) => key), ["q", "s", "p"]);
    assert.deepEqual((await records.list("a", "used", LIST_START, 3)).map(({ key }) => key), ["p", "q", "R"]);
  });

  test("of sessions that race for the same records in opposite orders, one wins each", async (records, store) => {
    await using other = await open(store);
    const keys = Array.from({ length: 40 }, (_, index) => `k${index}`);
    for (let round = 0; round < 10; round++) {
      const held = await records.read(keys.map((key) => ({ space: "a", key })));
      const writes = (by: string) => keys.map((key, at) => put(record(key, `${by}${round}`), held[at]?.version));
      const [mine, theirs] = await Promise.all([
        records.write(writes("a")),
        other.records.write(writes("b").reverse()),
      ]);
      const pairs = keys.map((_, at) => outcomes([mine[at], theirs.at(-1 - at)!]).sort());
      assert.deepEqual(pairs, keys.map(() => ["conflict", "written"]));
    }
    assert.equal(await records.count("a"), keys.length);
  });

  test("sessions that race do not pass the capacity together", async (records, store) => {
    await using other = await open(store);
    const fill = (to: Records, by: string) =>
      Promise.all(Array.from({ length: 20 }, (_, at) => to.write([put(record(`${by}${at}`, "1"), null, 25)])));
    const results = (await Promise.all([fill(records, "a"), fill(other.records, "b")])).flat(2);
    assert.equal(outcomes(results).filter((outcome) => outcome === "written").length, 25);
    assert.equal((await records.list("a", "used", LIST_START, 100)).length, 25);
  });
}
