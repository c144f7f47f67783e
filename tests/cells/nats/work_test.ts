// NATS together with attempts, signals, schedules and the other options of cells that do I/O.
import assert from "node:assert/strict";
import { CellTimeout } from "@tidewell/core/cells";
import { InvalidOption } from "@tidewell/core/loop";
import { sqlite } from "@tidewell/core/store/sqlite";
import { forward, numbers, range } from "../fixtures.ts";
import { addEach, counting, countOf, startCounts } from "./counts.ts";
import { bare, natsTest, node, startFails, until } from "./fixtures.ts";

natsTest("each attempt in a partition has its number, the same id, and a signal for its timeout", function* (server) {
  const host = yield* node(server);
  const calls: Array<{ id: string; attempt: number; signal: AbortSignal }> = [];
  const hangsOnce = counting(({ id }, { attempt, signal }) => {
    if (calls.push({ id, attempt, signal }) === 1) return new Promise(() => {});
  });
  yield* startCounts(host, { timeout: 50, retryDelay: 1 }, hangsOnce);
  yield* addEach(host, 2);
  assert.equal(yield* countOf(host), 2);
  assert.deepEqual(calls.map(({ attempt, signal }) => [attempt, signal.aborted]), [[1, true], [2, false], [1, false]]);
  assert(calls[0].signal.reason instanceof CellTimeout);
  assert(calls[0].id === calls[1].id && calls[1].id !== calls[2].id);
});

natsTest("a stop that runs out of time aborts the signal, and the next owner runs the event", function* (server) {
  const [first, second] = [yield* node(server, { stopTimeout: 50 }), yield* node(server)];
  let held: AbortSignal | undefined;
  const waits = counting((_, { signal }) => {
    held = signal;
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  });
  yield* startCounts(first, { lease: 1000, attempts: 1 }, waits);
  yield* addEach(first, 1);
  yield* until(() => held);
  yield* first.close;
  assert(held!.aborted);
  yield* startCounts(second, { lease: 1000, attempts: 1 });
  assert.deepEqual([yield* countOf(second), yield* second.nats.deadLetters("counts")], [1, []]);
});

natsTest("a partition refuses to schedule or cancel an event, and names the option that can", function* (server) {
  const host = yield* node(server);
  const schedules = counting(({ payload }, { schedule, cancel }) => payload ? schedule(0, "later") : cancel("id"));
  yield* startCounts(host, { attempts: 1 }, schedules);
  for (const payload of [true, false]) yield* addEach(host, 1, payload);
  assert.equal(yield* countOf(host), 0);
  const letters = yield* host.nats.deadLetters("counts");
  assert.deepEqual(letters.map(({ reason }) => /^NotDurable.*`store`/.test(reason)), [true, true]);
});

natsTest("a queue acknowledges an event of a concurrent cell only after that cell's own retries", function* (server) {
  const [{ nats, env }, raw] = [yield* node(server), yield* bare(server)];
  const done: number[] = [];
  yield* env.startCell("work", {
    process: ({ payload }, { attempt }) =>
      attempt < 2 || payload === 7 ? Promise.reject(new Error("no")) : Promise.resolve(done.push(payload)),
  }, { concurrency: 8, retry: { attempts: 2, delay: 1 } });
  yield* env.startCell("in", nats.consumer("jobs", "work", { attempts: 2, retryDelay: 1 }));
  yield* env.emitAll(yield* env.startCell("out", nats.publisher("jobs")), numbers(20));
  yield* env.drain;
  yield* until(raw.state("tidewell_queue_jobs"), ({ messages }) => messages === 0);
  assert.deepEqual(done.toSorted((a, b) => a - b), range(20).filter((n) => n !== 7));
  assert.deepEqual((yield* nats.deadLetters("jobs")).map(({ event, attempts }) => [event?.payload, attempts]), [[
    7,
    2,
  ]]);
});

natsTest("the broker's own cells refuse the options of cells that do I/O", function* (server) {
  const { nats, env } = yield* node(server);
  for (const options of [{ concurrency: 4 }, { timeout: 1000 }]) {
    const { option } = yield* startFails(InvalidOption, env.startCell("out", nats.publisher("jobs"), options));
    assert.deepEqual([option], Object.keys(options));
  }
});

natsTest("a queue feeds a cell with a store, whose emits go on into a partition", function* (server) {
  const [host, raw] = [yield* node(server), yield* bare(server)];
  const { nats, env } = host;
  yield* startCounts(host);
  yield* env.startCell("stored", forward, { store: sqlite(`${server.folder}/cells.db`), subscribers: ["counts"] });
  yield* env.startCell("in", nats.consumer("jobs", "stored"));
  yield* env.emitAll(yield* env.startCell("out", nats.publisher("jobs")), numbers(20));
  yield* env.drain;
  yield* until(raw.state("tidewell_queue_jobs"), ({ messages }) => messages === 0);
  yield* env.drain;
  assert.equal(yield* countOf(host), 20);
});
