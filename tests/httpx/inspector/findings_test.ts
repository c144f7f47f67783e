import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import * as Stream from "effect/Stream";
import { Actor, Cells, HttpError, Httpx, Periodic, Sentinel } from "@tidewell/core";
import { findingsIn } from "../../../httpx/inspector/sampling/findings.ts";
import { advance, liveTest, settle, test, until } from "../../support/harness.ts";
import { call, LOCAL, stuck, watch } from "./parts.ts";

const watched = Effect.gen(function* () {
  const root = yield* Sentinel.start({ name: "shop", recover: Schedule.spaced("10 seconds") });
  const env = yield* Cells.environment({ id: "orders" });
  yield* root.observe(env);
  return { root, env, ...watch(root) };
});

const picky = { process: ({ payload }: { payload: unknown }) => assert(payload, "refused") };

test("a cell is slow after five seconds on one event, stuck if others wait, and neither while it gets on", function* () {
  const { env, findings, report } = yield* watched;
  yield* env.startCell("steady", { process: () => Effect.sleep("1 second") });
  yield* env.startCell("hung", stuck(env));
  for (let n = 0; n < 20; n++) yield* env.emit("steady", "n");
  yield* env.emit("hung", "order");
  yield* advance("3 seconds");
  assert.deepEqual(yield* findings, []);
  assert.deepEqual(yield* findings, ["slow: hung has been on one event for 5 s"]);
  yield* env.emit("hung", "order");
  assert.deepEqual(yield* findings, ["stuck: hung has been on one event for 6 s, with 1 more waiting"]);
  const { id, topic, oldestRunning, trouble } = (yield* report()).cells.rows[0];
  assert.deepEqual([id, topic, oldestRunning, trouble], ["hung", "order", 7000, "stuck"]);
  yield* advance("20 seconds");
});

test("a cell with retries shows its backlog, its oldest event, its retries, its schedules and its error", function* () {
  const { env, findings, report, metrics } = yield* watched;
  yield* env.startCell("hooks", picky, { key: () => "a", retry: { attempts: 2, delay: "10 seconds", jitter: false } });
  yield* env.emit("hooks", "n", false);
  yield* advance("2 seconds");
  yield* env.emit("hooks", "n", true);
  yield* env.emit("hooks", "n", true, { delay: "1 hour" });
  assert.deepEqual(yield* findings, ["retrying: hooks waits to try 1 event again, and its oldest is 3 s old"]);
  const { queues: [{ pending, running, retrying, scheduled, oldestAge }], failures } = yield* report();
  assert.deepEqual([pending, running, retrying, scheduled, oldestAge], [2, 0, 1, 1, 4000]);
  assert.deepEqual(failures.map(({ kind, name, error }) => [kind, name, error]), [[
    "cell",
    "hooks",
    "AssertionError: refused",
  ]]);
  const text = yield* metrics;
  for (const line of ["events_retrying 1", "events_scheduled 1", "oldest_event_seconds 5", "failures_total 1"]) {
    assert(text.includes(`\ntidewell_cell_${line.replace(" ", '{environment="orders",cell="hooks"} ')}\n`), line);
  }
  yield* advance("10 seconds");
  assert.equal((yield* report()).deadLetters[0].attempts, 2);
});

test("an attempt within its timeout is no finding, and one slow key does not make its cell stuck", function* () {
  const { env, findings } = yield* watched;
  const sleepy = { process: ({ payload }: { payload: unknown }) => Effect.sleep(Number(payload)) };
  yield* env.startCell("patient", sleepy, { timeout: "1 minute" });
  yield* env.startCell("keyed", sleepy, { concurrency: 2 });
  for (const cell of ["patient", "keyed"]) {
    for (const millis of [20_000, ...Array(20).fill(500)]) yield* env.emit(cell, "n", millis);
  }
  yield* advance("2 seconds");
  assert.deepEqual(yield* findings, []);
  yield* advance("2 seconds");
  assert.deepEqual(yield* findings, ["slow: keyed has been on one event for 6 s, with 7 more waiting"]);
  yield* advance("30 seconds");
});

test("an `init` that hangs is a finding", function* () {
  const { env, findings } = yield* watched;
  yield* Effect.forkScoped(env.startCell("late", { init: () => Effect.never, process() {} }));
  yield* advance("9 seconds");
  assert.deepEqual(yield* findings, ["slow: late has been starting for 10 s"]);
});

test("a few failures are a warning, an outage after good times is critical at once, and both pass", function* () {
  const { env, findings } = yield* watched;
  yield* env.startCell("mail", picky, { intensity: false });
  const send = (count: number, payload: boolean) =>
    env.emitAll("mail", Array.from({ length: count }, () => ({ topic: "n", payload })));
  const wait = (steps: number) => Effect.replicateEffect(Effect.andThen(advance("4 seconds"), findings), steps);
  yield* send(99, true);
  yield* send(1, false);
  assert.deepEqual(yield* findings, ["errors: mail lost 1 of its last 100 events"]);
  yield* wait(3);
  yield* send(10, false);
  assert.deepEqual(yield* findings, ["failing: mail lost 11 of its last 110 events"]);
  yield* wait(14);
  assert.deepEqual(yield* findings, ["deadLetters: mail has 11 dead letters in memory"]);
  yield* env.dropDeadLetters("mail");
  assert.deepEqual(yield* findings, []);
});

test("a cell is no longer failing once what it lost has been delivered", function* () {
  const { env, findings } = yield* watched;
  let isDown = true;
  yield* env.startCell("mail", { process: () => assert(!isDown) }, { intensity: false });
  for (const topic of "abcde") yield* env.emit("mail", topic);
  assert.deepEqual(yield* findings, ["failing: mail lost 5 of its last 5 events"]);
  isDown = false;
  yield* env.redrive("mail");
  assert.deepEqual(yield* findings, ["errors: mail lost 5 of its last 10 events"]);
});

test("the worst comes first, and a family's troubles are one finding", function* () {
  const { root, env, report } = yield* watched;
  for (let n = 0; n < 1000; n++) {
    const cell = yield* env.startCell(`user-${n}`, stuck(env));
    for (const topic of "ab") yield* env.emit(cell, topic);
  }
  yield* env.emit(yield* env.startCell("mail", picky), "n");
  const rates = yield* root.spawn("rates", Effect.never);
  yield* advance("5 seconds");
  yield* rates.kill(new Error("lost"));
  const lines = Effect.map(report(), ({ findings }) => findings.map((it) => `${it.kind} ${it.subject} ${it.count}`));
  assert.deepEqual(yield* lines, ["stuck user-0 1000", "restarting rates 1", "errors mail 1"]);
  yield* advance("10 seconds");
  assert.deepEqual((yield* report()).findings[1].text, "failed 12 s ago");
});

test("a part says what it runs and for how long, and an actor that others wait for is stuck", function* () {
  const { root, findings, report, metrics } = yield* watched;
  const actor = yield* Actor.start({}, { name: "stock" });
  const nightly = yield* Periodic.start(Schedule.spaced("2 seconds"), Effect.sleep("1 hour"), { name: "export" });
  yield* root.observe(actor, nightly);
  yield* actor.doAsync(() => Effect.sleep("20 seconds"));
  yield* actor.doAsync(() => {});
  yield* advance("6 seconds");
  assert.deepEqual(yield* findings, ["stuck: stock has run one call for 7 s, with 1 waiting"]);
  assert.deepEqual((yield* report()).tree.slice(2).map(({ age, activity }) => [age, activity]), [
    [8000, { running: 1, queued: 1, oldestRunning: 8000 }],
    [8000, { running: 1, queued: 0, oldestRunning: 6000 }],
  ]);
  assert.match(yield* metrics, /^tidewell_part_oldest_running_seconds\{part="shop\/stock"\} 9$/m);
  yield* advance("20 seconds");
  assert.deepEqual(yield* findings, []);
});

test("the error behind each kind of 5xx is kept, and one noisy route hides no other", function* () {
  const { root, report } = yield* watched;
  const cycle = new Error("round");
  cycle.cause = new AggregateError([cycle, "a string"], "several");
  let count = 0;
  const routes = Httpx.routes({
    "/cycle": () => Promise.reject(cycle),
    "/refused": () => Effect.fail(new HttpError(502, "No upstream")),
    "/plain": () => new Response(null, { status: 503 }),
    "/missing": () => Effect.fail(new HttpError(404)),
    "/noisy": () => Promise.reject(new Error(`number ${++count}`)),
  });
  const server = yield* Httpx.serve(routes, { ...LOCAL, recover: () => new Response(null, { status: 500 }) });
  yield* root.observe(server);
  for (const path of ["/cycle", "/refused", "/plain", "/missing", ...Array(120).fill("/noisy")]) {
    yield* call(server.url + path);
    yield* advance(1);
  }
  const { failures } = yield* report();
  assert.deepEqual(failures.map(({ status, name, error }) => `${status} ${name} ${error}`), [
    "500 GET /noisy Error: number 120",
    "500 GET /noisy Error: number 119",
    "500 GET /noisy Error: number 118",
    "503 GET /plain Answered 503 without throwing an error",
    `502 GET /refused ${new HttpError(502, "No upstream")}`,
    "500 GET /cycle Error: round",
  ]);
  const messages = failures[5].chain.map(({ message }) => message);
  assert.deepEqual(messages, ["Error: round", "AggregateError: several", '"a string"']);
});

liveTest("a stream is open but not hanging, and a request is in flight only until its answer", function* () {
  const root = yield* Sentinel.start();
  const { peek } = watch(root, { interval: 1, stuckAfter: 20 });
  const answer = Promise.withResolvers<Response>();
  const routes = Httpx.routes({ "/feed": () => new Response(new ReadableStream()), "/wait": () => answer.promise });
  const server = yield* Httpx.serve(routes, { ...LOCAL, drainTimeout: 0 });
  yield* root.observe(server);
  const feed = yield* Effect.promise(() => fetch(`${server.url}/feed`));
  const waiting = Effect.runPromise(call(`${server.url}/wait`));
  const { inFlight, totals } = yield* until(peek(), ({ findings }) => findings[0]?.kind === "hanging");
  const rows = inFlight.map(({ route, streaming, overdue }) => [route, streaming, overdue]);
  assert.deepEqual([rows, totals.inFlight], [[["/wait", false, 1], ["/feed", true, 0]], 1]);
  answer.resolve(new Response());
  yield* Effect.promise(() => Promise.all([waiting, feed.body!.cancel()]));
  yield* until(peek(), ({ inFlight }) => inFlight.length === 0);
});

test("the history holds 15 minutes", function* () {
  const { env, report } = yield* watched;
  yield* env.startCell("mail", picky);
  for (let step = 0; step < 200; step++) {
    for (let n = 0; n < 10; n++) yield* env.emit("mail", "n", true);
    yield* advance("4 seconds");
    yield* report();
  }
  yield* settle;
  const { history } = yield* report();
  assert.deepEqual([history.time[0], history.time.at(-1), history.time.length], [100_000, 1_000_000, 181]);
  assert.deepEqual(new Set(history.eventRate), new Set([2]));
});

liveTest("what happened before anybody looked is in the history, a blocked event loop included", function* () {
  const { env, peek } = yield* watched;
  yield* env.startCell("mail", picky);
  yield* env.emit("mail", "n", true);
  for (const end = performance.now() + 1200; performance.now() < end;);
  // Nobody may look before the note is due, and timers fire in order.
  yield* Effect.sleep("4500 millis");
  yield* Effect.sleep("300 millis");
  const { time, history, process, findings } = yield* peek();
  assert(time - history.time[0] >= 250, "the point was not taken in the background");
  assert(history.eventRate[0] > 0 && history.lag[0] >= 1000 && history.cpu[0] > 0, JSON.stringify(history));
  assert(process.uptime > 6000 && process.resident > process.heapUsed && process.heapLimit > process.heapUsed);
  assert.deepEqual(findings.map(({ kind }) => kind), ["lagging"]);
});

Deno.test("a heap near its limit, and a store that fails or is nearly full, are findings", () => {
  const kinds = (heapUsed: number, stored: object) => {
    const cell = {
      environment: "e",
      snapshot: { id: "c", stored: { bytes: 0, maxBytes: 100, deadLetters: 0, ...stored } },
    };
    const networks = new Map([["e", { notable: [cell], letters: new Map() }]]);
    const process = { lag: 0, heapUsed, heapLimit: 100 };
    const readings = {
      trees: [],
      routes: [],
      inFlight: [],
      failures: [],
      deadLetters: [],
      stores: [],
      networks,
      process,
    };
    return findingsIn(readings as never, 5000).map(({ kind }) => kind);
  };
  assert.deepEqual(kinds(89, { bytes: 74 }), []);
  assert.deepEqual(kinds(90, { bytes: 75, error: "The disk is full" }), ["down", "memory", "bottleneck"]);
});

test("a cell whose every slot hangs is stuck, though it has handled events since the last sample", function* () {
  const { env, findings } = yield* watched;
  const sleepy = { process: ({ payload }: { payload: unknown }) => Effect.sleep(Number(payload)) };
  yield* env.startCell("pdf", sleepy, { concurrency: 2 });
  assert.deepEqual(yield* findings, []);
  for (const millis of [1, 20_000, 20_000, 1]) yield* env.emit("pdf", "n", millis);
  yield* advance("9 seconds");
  assert.deepEqual(yield* findings, ["stuck: pdf has been on one event for 10 s, with 1 more waiting"]);
  yield* advance("20 seconds");
});

liveTest("a body or an event stream that fails after its 200 is a failure of its route", function* () {
  const root = yield* Sentinel.start();
  const rows = async function* (count: number) {
    for (let n = 0; n < count; n++) yield await new Promise<string>((resolve) => setTimeout(resolve, 1, "row\n"));
    throw new Error("The cursor is gone");
  };
  const routes = Httpx.routes({
    "/export": () => new Response(ReadableStream.from(rows(2)).pipeThrough(new TextEncoderStream())),
    "/events": (_request, { events }) => events(rows(2)),
    "/none": (_request, { events }) => events(Stream.fail(new Error("The cursor is gone"))),
  });
  const server = yield* Httpx.serve(routes, LOCAL);
  yield* root.observe(server);
  const { peek, get } = watch(root, { interval: 10 });
  for (const path of ["/export", "/events", "/none"]) {
    for (let n = 0; n < 3; n++) yield* Effect.exit(call(server.url + path));
  }
  const { findings } = yield* until(peek(), (it) => it.findings.filter(({ kind }) => kind === "failing").length === 3);
  assert.deepEqual(
    findings.slice(0, 3).map(({ subject, text, error }) => `${subject} ${text}: ${error}`),
    ["export", "events", "none"].map((at) => `GET /${at} failed 3 of its last 3 requests: Error: The cursor is gone`),
  );
  const { text } = yield* get("/metrics");
  assert.match(text, /^tidewell_http_responses_cut_off_total{.*route="\/export"} 3$/m);
  assert.match(text, /^tidewell_http_requests_total{.*route="\/export",status="2xx"} 3$/m);
});

liveTest("the 503 of a health probe is counted, and is no finding that would hide its cause", function* () {
  const root = yield* Sentinel.start({ recover: Schedule.spaced("50 seconds") });
  const server = yield* Httpx.serve(Httpx.routes({ "/ready": Httpx.health(root) }), LOCAL);
  yield* root.observe(server);
  const { peek } = watch(root, { interval: 10 });
  yield* (yield* root.spawn("mailer", Effect.never)).kill(new Error("No connection"));
  yield* until(call(`${server.url}/ready`), (status) => status === 503);
  for (let n = 0; n < 4; n++) yield* call(`${server.url}/ready`);
  const { findings, failures } = yield* until(peek(), ({ routes }) => routes.some(({ errors }) => errors === 5));
  assert.deepEqual(findings.filter(({ kind }) => kind !== "lagging").map(({ subject }) => subject), ["mailer"]);
  assert.deepEqual(failures.map(({ name }) => name), ["mailer"]);
});
