import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Cells, Httpx, Sentinel } from "@tidewell/core";
import { type EventsReport, inspector, type InspectorOptions } from "@tidewell/core/httpx/inspector";
import { liveTest, test, until } from "../../support/harness.ts";
import { LOCAL, token, watch } from "./parts.ts";

const MAIL = { environment: "shop", cell: "mail" };

/** A cell with two dead letters, which would now succeed, beside another with one. */
const withLetters = Effect.fnUntraced(function* (options?: InspectorOptions) {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment({ id: "shop", onDeadLetter() {} })];
  const sent: unknown[] = [];
  let isDown = true;
  for (const id of ["mail", "other"]) {
    yield* env.startCell(id, { process: ({ payload }) => isDown ? assert.fail("down") : void sent.push(payload) });
  }
  for (const [at, id] of ["mail", "other", "mail"].entries()) yield* env.emit(id, "n", at);
  yield* env.drain;
  isDown = false;
  yield* root.observe(env);
  return { root, env, sent, ...watch(root, options) };
});

test("dead letters are sent again or dropped for one cell, and each action is logged", function* ({ logs }) {
  const { env, sent, act, peek } = yield* withLetters({ actions: true });
  assert.equal((yield* peek()).deadLetters.length, 2);
  assert.equal(yield* act("redrive", MAIL), '200 Sent 2 dead letters of "mail" again');
  assert.equal(yield* act("drop", { ...MAIL, cell: "other" }), '200 Dropped 1 dead letter of "other"');
  yield* env.drain;
  assert.deepEqual([sent, (yield* peek()).deadLetters], [[0, 2], []]);
  assert.deepEqual(logs, [
    'Warn: The inspector: Sent 2 dead letters of "mail" again',
    'Warn: The inspector: Dropped 1 dead letter of "other"',
  ]);
});

test("nothing acts by default, or for one whom `authorize` or `actions` does not let in", function* () {
  const cases: Array<[InspectorOptions, RegExp]> = [
    [{}, /^403 .*read-only without the option actions/],
    [{ actions: true, authorize: () => false }, /^403 .*does not let this request in/],
    [{ actions: () => "yes" as never }, /^403 .*does not let this request act/],
  ];
  for (const [options, refusal] of cases) {
    const { env, act } = yield* withLetters(options);
    for (const action of ["redrive", "drop", "restart"]) assert.match(yield* act(action, MAIL), refusal);
    assert.equal(env.deadLetters.length, 3);
  }
  const { act, get } = yield* withLetters({ actions: ({ headers }) => Effect.succeed(headers.has("x-operator")) });
  const offered = (headers: HeadersInit) =>
    Effect.map(get("/snapshot.json", { headers }), (it) => JSON.parse(it.text).actions);
  assert.deepEqual([yield* offered({ "x-operator": "1" }), yield* offered({})], [true, false]);
  assert.match(yield* act("drop", MAIL, { "x-operator": "1" }), /^200/);
});

test("another site cannot act, even where `authorize` lets its request in", function* () {
  const { env, act, get } = yield* withLetters({ actions: true, authorize: () => true });
  for (
    const headers of [{ "sec-fetch-site": "cross-site" }, { "sec-fetch-site": "same-site" }, {
      origin: "http://other.test",
    }, { origin: "null" }]
  ) {
    assert.match(yield* act("drop", MAIL, headers), /^403/);
  }
  assert.match(yield* act("drop", MAIL, { "content-type": "text/plain" }), /^415/);
  assert.equal((yield* get("/actions/drop?environment=shop&cell=mail")).status, 405);
  assert.equal(env.deadLetters.length, 3);
});

test("a part is restarted by its id, and a bad request says what is wrong", function* () {
  const { root, act, peek } = yield* withLetters({ actions: true });
  let starts = 0;
  yield* root.spawn("poll", Effect.andThen(Effect.sync(() => starts++), Effect.never));
  const [top, , poll] = (yield* peek()).tree;
  assert.equal(yield* act("restart", { part: poll.id }), '200 Restarted "poll"');
  yield* until(() => starts === 2);
  assert.equal((yield* peek()).tree[2].restarts, 1);
  assert.match(yield* act("restart", { part: top.id }), /^409 The root/);
  assert.match(yield* act("restart", { part: "gone" }), /^404 There is no part/);
  assert.match(yield* act("restart", null), /^400 "part"/);
  assert.match(yield* act("drop", { cell: 1 }), /^400 "environment" and "cell"/);
  assert.match(yield* act("drop", { ...MAIL, cell: "gone" }), /^404 There is no running cell "gone" in "shop"/);
});

liveTest("a restart after which the part fails at once is no success", function* () {
  const { root, act, peek } = yield* withLetters({ actions: true, interval: 1 });
  let isBroken = false;
  yield* root.spawn("poll", Effect.suspend(() => isBroken ? Effect.delay(Effect.fail("no disk"), 20) : Effect.never));
  isBroken = true;
  assert.equal(yield* act("restart", { part: (yield* peek()).tree[2].id }), '409 "poll" has failed again: "no disk"');
});

test("the events of a cell in memory are found, and acted on one by one", function* () {
  const { env, act, get, findings } = yield* withLetters({ actions: true });
  const list = (query: string) =>
    Effect.map(get(`/events.json?${query}`), ({ text }): EventsReport => JSON.parse(text));
  const { events: [first, second] } = yield* list("environment=shop&cell=mail&state=dead");
  assert.equal(yield* act("drop", { ...MAIL, ids: [second.id] }), '200 Dropped 1 dead letter of "mail"');
  assert.deepEqual((yield* list(`find=${first.id}`)).events, [first]);
  assert.deepEqual((yield* list(`find=${second.id}`)).events, []);

  assert.equal(yield* act("pause", MAIL), '200 Paused "mail"');
  for (const n of [7, 8]) yield* env.emit("mail", "n", n);
  assert((yield* findings).includes("paused: mail is paused, with 2 events waiting"));
  const serials = [(yield* list("environment=shop&cell=mail&state=waiting")).events[0].serial];
  assert.equal(yield* act("cancel", { ...MAIL, serials }), '200 Cancelled 1 event of "mail"');
  assert.deepEqual((yield* env.listEvents("mail", { state: "waiting" })).map(({ payload }) => payload), [8]);
  assert.match(yield* act("cancel", { ...MAIL, serials: ["1"] }), /^400 "serials"/);
  yield* act("resume", MAIL);
});

test("the requests of a fetch handler that the inspector is mounted in are counted", function* () {
  const page = inspector(yield* Sentinel.start(), { token });
  const app = Httpx.handler(Httpx.routes({ "/ops": page, "/users/:id": () => new Response() }));
  const ask = (path: string) =>
    Effect.promise(async () => await (await app(new Request(`http://localhost${path}`))).text());
  yield* ask("/users/1");
  assert.match(
    yield* ask(`/ops/metrics?token=${token}`),
    /_total\{server="handler",method="GET",route="\/users\/:id",status="2xx"\} 1$/m,
  );
});

liveTest("the server that the inspector is on can be restarted from it", function* () {
  const root = yield* Sentinel.start();
  const server = yield* Httpx.serve(inspector(root, { token, actions: true, interval: 1 }), LOCAL);
  yield* root.observe(server);
  const ask = (path: string, init?: RequestInit) =>
    Effect.promise(() =>
      fetch(`${server.url}${path}?token=${token}`, init).then((response) => response.json(), () => undefined)
    );
  const body = JSON.stringify({ part: (yield* ask("/snapshot.json")).tree[1].id });
  const answer = yield* ask("/actions/restart", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body,
  });
  assert.equal(answer.message, '"server" is restarting');
  yield* until(ask("/snapshot.json"), (report) => report?.tree[1].restarts === 1);
});
