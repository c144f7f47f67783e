// Real processes share a load of events while they, their connections and the server fail.
import { setTimeout as sleep } from "node:timers/promises";
import assert from "node:assert/strict";
import { Cells } from "@tidewell/core/promises";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, ownPostgres } from "../../support/postgres.ts";
import { sized } from "../../support/size.ts";
import { startCounting, TIMER_EVERY } from "./chaos_cells.ts";
import { startChild } from "./child.ts";
import { test } from "./fixtures.ts";

const KEYS = Array.from({ length: sized(100, 500) }, (_, n) => `key ${n}`);
const TURNS = 100;
const LEASE = 3000;

type Child = ReturnType<typeof startChild>;

/** Hands the events out in batches. One that a process has not confirmed at its death goes to another. */
function feeder(children: Child[]) {
  let [turn, batch] = [0, 0];
  const sending: Array<Promise<void>> = [];
  async function send(events: Array<[string, number]>) {
    while (true) {
      const able = children.filter(({ seen }) => seen.ready && !seen.ended && !seen.paused);
      if (able.length === 0) return;
      if (await able[++batch % able.length].emit({ batch, events })) return;
    }
  }
  return {
    /** Starts sending the next turns of every key, or as many of them as are left. */
    feed(turns: number) {
      for (const last = Math.min(turn + turns, TURNS); turn < last;) {
        turn++;
        for (let at = 0; at < KEYS.length; at += 100) {
          sending.push(send(KEYS.slice(at, at + 100).map((key) => [key, turn])));
        }
      }
    },
    accepted: () => Promise.all(sending),
  };
}

/** Runs the story, and returns the keys whose counts are not exact. */
async function wrongCounts() {
  await using made = await ownPostgres();
  const { server, url, store } = made;
  const children = [startChild(url, LEASE)];
  const { feed, accepted } = feeder(children);
  const number = async (sql: string) => Number(await server.sql(`SET search_path = tidewell; SELECT ${sql}`));
  const sharedBy = (processes: number) =>
    eventually(async () => await number("count(*) FROM workers") === 2 * processes);
  /** Sends more turns, and returns while the processes are at work on them. */
  async function underLoad(turns: number) {
    const done = () => number("count(*) FROM events WHERE state = 'done'");
    const before = await done();
    feed(turns);
    await eventually(async () => await done() > before);
  }

  try {
    // A rolling deploy, while a job runs.
    const [old] = children;
    await eventually(() => old.seen.ready);
    await underLoad(5);
    await eventually(() => old.jobs.length > 0);
    children.push(...[0, 1, 2].map(() => startChild(url, LEASE)));
    await eventually(() => children.every(({ seen }) => seen.ready));
    await accepted();
    old.seen.ready = false;
    const [stopped] = await Promise.all([old.stop(), underLoad(5)]);
    assert.deepEqual([stopped, children.flatMap(({ jobs }) => jobs)], [0, [1]]);

    const [killed, paused] = children.slice(1);
    await sharedBy(3);
    await underLoad(5);
    await killed[Symbol.asyncDispose]();
    await sharedBy(2);

    paused.pauseAtNextCommit();
    feed(10);
    // The other process may claim all of those, so spare keys keep coming until this one has saved a state.
    for (let spare = 1; !paused.seen.paused; spare++) {
      assert(spare < 1000, "the process never saved a state");
      paused.emit({ batch: -spare, events: [[`spare ${spare}`, 2]] });
      await sleep(50);
    }
    await sharedBy(1);
    await underLoad(10);
    children.push(startChild(url, LEASE));
    await eventually(() => children[4].seen.ready);
    await underLoad(10);
    paused.resume();
    await underLoad(10);
    await sharedBy(3);

    for (let cuts = 0; cuts < 3; cuts++) {
      await underLoad(5);
      assert(await server.cutConnections() > 0);
    }
    await underLoad(15);
    await server.crash();
    feed(5);
    await server.resume();
    feed(TURNS);
    await accepted();
    await eventually(async () => await number("count(*) FROM events WHERE state <> 'done'") === 0);
    await sharedBy(3);
    assert.deepEqual(await Promise.all(children.slice(2).map((child) => child.stop())), [0, 0, 0]);
  } catch (error) {
    for (const [index, { log }] of children.entries()) console.error(`Process ${index} logged:\n${log()}`);
    throw error;
  } finally {
    await Promise.all(children.map((child) => child[Symbol.asyncDispose]()));
  }

  assert.equal(
    await server.sql("SELECT sum(events), sum(bytes) FROM tidewell.counts WHERE counter <> 'done'"),
    "0|0",
  );
  await using env = await Cells.environment();
  const { counts, fired } = await startCounting(env, store);
  const timers = TURNS / TIMER_EVERY;
  const exact = [TURNS, TURNS * (TURNS + 1) / 2, timers, 0, timers, TIMER_EVERY * timers * (timers + 1) / 2];
  const found = await Promise.all(KEYS.map(async (key) => {
    const [own, next] = await Promise.all(
      [counts, fired].map((cell) => env.request(cell, "count?", { key }, { timeout: "1 minute" })),
    );
    return { key, figures: [own.count, own.sum, own.timers, own.disorder, next.count, next.sum] };
  }));
  return found.filter(({ figures }) => `${figures}` !== `${exact}`);
}

test("every count is exact after a deploy, a kill, a pause, a new process, cut connections and a crash", async () => {
  assert.deepEqual(await wrongCounts(), []);
});

/** Pauses a process in its commit of one event, has another handle that and a second one, and returns the count. */
async function countAfterPause(change?: string): Promise<number> {
  await using made = await freshPostgres();
  await using child = startChild(made.url, 500);
  await eventually(() => child.seen.ready);
  if (change) await made.sql(change);
  child.pauseAtNextCommit();
  child.emit({ batch: 1, events: [["a", 1]] });
  await eventually(() => child.seen.paused);
  async function countAfter(turns: number[]) {
    await using env = await Cells.environment();
    const { counts } = await startCounting(env, made.store);
    for (const turn of turns) await env.emit(counts, "count", { key: "a", turn });
    return (await env.request(counts, "count?", { key: "a" }, { timeout: "1 minute" })).count;
  }
  assert.equal(await countAfter([2]), 2);
  child.resume();
  assert.equal(await child.stop(), 0);
  return await countAfter([]);
}

test("it is the checks of a commit that keep a paused process from spoiling a count", async () => {
  const removeChecks = `DO $$ DECLARE definition text; BEGIN
    FOR definition IN SELECT pg_get_functiondef(oid) FROM pg_proc
      WHERE proname ~ '^(commit_cell|save_states)_' AND pronamespace = current_schema::regnamespace
    LOOP
      EXECUTE regexp_replace(replace(definition, 'WHERE states.revision = excluded.revision - 1', ''),
        'mine.is_stale IS NOT FALSE|total <> .*::integer(?= THEN RETURN false)', 'false', 'n');
    END LOOP;
  END $$`;
  assert.equal(await countAfterPause(), 2);
  assert.equal(await countAfterPause(removeChecks), 1);
});
