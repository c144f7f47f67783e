// A service that its test kills and replaces. It is told how far each key's events were confirmed, and goes on there.
import { Behaviors, Cells, type Untyped } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { storeOption } from "../../../store/internal.ts";
import { storeOf } from "../../../store/store.ts";
import { failsForGood, failsOnce, isEchoed, mix, WINDOW } from "./kill_rules.ts";
import { hear, say } from "./lines.ts";

const [path, fault] = Deno.args;

/** The planted fault: a store that commits the states first, and the rest after them. */
function splitting() {
  const driver = storeOption("store", sqlite(path));
  const connect = async () => {
    const session = await driver.connect();
    const commit = session.commit.bind(session);
    session.commit = async (changes) => {
      const cells = changes.cells.flatMap(({ work, ...rest }) => {
        const nothing = {
          done: [],
          setbacks: [],
          release: [],
          cancel: [],
          addOutbox: [],
          fetch: { rows: 0, bytes: 0 },
        };
        return work ? { ...rest, add: [], work: { ...work, ...nothing } } : [];
      });
      await commit({ ...changes, serial: 2 * changes.serial, cells, replies: [] });
      const rest = changes.cells.map((it) => ({ ...it, work: it.work && { ...it.work, states: [] } }));
      return commit({ ...changes, serial: 2 * changes.serial + 1, cells: rest });
    };
    return session;
  };
  return storeOf({ ...driver, connect });
}

/** A behavior whose state is one object, which `change` changes and `state?` asks for. */
function stateful(state: Untyped, change: (state: Untyped, event: Untyped, context: Untyped) => unknown) {
  return {
    process: (event: Untyped, context: Untyped) =>
      event.topic === "held?" ? event.respond(state) : change(state, event, context),
    save: () => state,
    restore: (saved: Untyped) => void (state = saved),
  };
}

const byKey = (event: Untyped) => event.payload.key;
const store = fault === "split" ? splitting() : sqlite(path);
const { confirmed, isLast, concurrency } = JSON.parse(await hear());

await using env = await Cells.environment({ onDeadLetter() {} });
// A kill from outside counts against the events that it hits, if it comes again and again.
const retry = { attempts: 1000, delay: 2, factor: 1, when: (error: unknown) => error !== "for good" };
const options = { store, retry };

const audit = await env.startCell("audit", { process: ({ id, payload }) => say("seen", payload.key, payload.n, id) });
const down = await env.startCell(
  "down",
  Behaviors.keyed(byKey, () =>
    stateful({ count: 0, digest: 0 }, (state, { payload }) => {
      state.count++;
      state.digest = mix(state.digest, payload.n);
    })),
  options,
);
const closed = await env.startCell(
  "closed",
  () =>
    stateful({ windows: {}, batched: 0 }, (state, { topic, payload }) => {
      if (topic === "batch") state.batched += payload.events.length;
      else state.windows[payload.key] = [...state.windows[payload.key] ?? [], payload.value.events.length];
    }),
  options,
);
const byNumber = Behaviors.window(WINDOW, { time: (event: Untyped) => event.payload.n });
const outputs = { ...options, subscribers: [closed] };
const windows = await env.startCell("windows", Behaviors.keyed(byKey, byNumber, { withKey: true }), outputs);
const batches = await env.startCell("batches", Behaviors.batch(25, { within: 15 }), outputs);
const up = await env.startCell(
  "up",
  Behaviors.keyed(
    byKey,
    () =>
      stateful({ count: 0, digest: 0, echoes: 0, echoed: 0 }, async (state, { topic, payload }, context) => {
        const { n } = payload;
        if (topic === "echo") {
          state.echoes++;
          state.echoed += n;
          return;
        }
        state.count++;
        state.digest = mix(state.digest, n);
        context.emit("step", payload);
        if (isEchoed(n)) context.schedule(n % 40, "echo", { n });
        if (n % 11 === 0) await new Promise((resolve) => setTimeout(resolve, n % 77 === 0 ? 400 : 1));
        if (failsForGood(n)) throw "for good";
        if (failsOnce(n) && context.attempt === 1) throw "once";
      }),
  ),
  { ...options, concurrency, subscribers: [down, windows, batches, audit] },
);

let isStopping = false;
Deno.addSignalListener("SIGTERM", () => {
  isStopping = true;
  env.stop().then(() => Deno.exit());
});
say("started");

// The event after the confirmed ones may be stored already. Its id sees to it that it counts once.
await Promise.all(confirmed.map(async (from: number, key: number) => {
  for (let n = from; !isLast || n === from; n++) {
    if (isStopping) await new Promise(() => {});
    await env.emit(up, "step", { key, n }, { id: `${key}/${n}` });
    say("confirmed", key, n);
  }
}));

do await env.drain(); while (await sleepIfScheduled());
const held = (cell: Untyped) =>
  Promise.all(confirmed.map((_: number, key: number) => env.request(cell, "held?", { key })));
const dead = (await env.listDeadLetters(up, { limit: 10_000 })).map(({ event }) => event.id);
say(
  "result",
  JSON.stringify({ up: await held(up), down: await held(down), closed: await env.request(closed, "held?"), dead }),
);

async function sleepIfScheduled() {
  const { cells } = await env.snapshot();
  if (cells.every((cell) => !cell.scheduled && !cell.pending)) return false;
  await new Promise((resolve) => setTimeout(resolve, 10));
  return true;
}
