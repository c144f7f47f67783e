// Acts as a behavior that calls other services. Tests watch and steer it through counters in shared memory.
import * as Effect from "effect/Effect";
import type { Behavior, CellContext, CellEvent, Untyped } from "@tidewell/core/cells";

const me = crypto.randomUUID();
const never = new Promise(() => {});
let kept: CellContext;
let recoveries = 0;

async function waitFor(holds: () => boolean) {
  while (!holds()) await new Promise((resolve) => setTimeout(resolve, 2));
}

function spin(counter: Int32Array) {
  while (Atomics.load(counter, 1) === 0) Atomics.add(counter, 0, 1);
}

const topics: Record<string, (payload: Untyped, context: CellContext, event: CellEvent) => Untyped> = {
  n: (payload, { emit, attempt }, { id }) => emit("n", { ...payload, attempt, id, me }),
  /** Counts itself in, and waits for the test to open the gate. */
  async gate(payload, context, event) {
    Atomics.add(payload.gate, 0, 1);
    await waitFor(() => Atomics.load(payload.gate as Int32Array, 1) === 1);
    topics.n({ n: payload.n }, payload.usesKept ? kept : context, event);
  },
  /** Does what `how` says until its attempt number `until`. */
  flaky(payload, context, event) {
    const { how, until = Infinity } = payload;
    context.emit("tried", { attempt: context.attempt, id: event.id });
    if (context.attempt < until) return topics[how](payload.counter, context, event);
    if (event.isRequest) event.respond(context.attempt);
  },
  throw: () => Promise.reject(new RangeError("too far")),
  close: () => self.close(),
  hang: () => never,
  spin,
  spinLater: (counter) => Promise.resolve(counter).then(spin),
  async late(counter, { signal, emit, schedule }, event) {
    Atomics.store(counter, 1, 1);
    await waitFor(() => signal.aborted);
    for (const send of [emit, kept.emit]) send("n", "late");
    schedule(0, "n", { n: "late" });
    if (event.isRequest) event.respond("late");
    Atomics.store(counter, 0, signal.reason.name === "CellTimeout" ? 1 : -1);
  },
  effect: (counter) =>
    Effect.onInterrupt(
      Effect.andThen(Effect.sync(() => Atomics.store(counter, 1, 1)), Effect.never),
      () => Effect.sync(() => Atomics.store(counter, 0, 1)),
    ),
  remind: ({ n }, { schedule }) => schedule("1 hour", "due", { n, asked: me }, { id: "reminder" }),
  forget: (_, { cancel }) => cancel("reminder"),
  due: (payload, { emit }) => emit("due", { n: payload.n, isSameWorker: payload.asked === me }),
  timer: (_, { after, emit }) => after(1, () => emit("n", "timer")),
  failLater: (_, { after }) => after(1, () => Promise.reject(new Error("in a timer"))),
  "recoveries?": (_, __, event) => event.respond(recoveries),
};

export default {
  init: (context) => kept = context,
  process: (event, context) => topics[event.topic](event.payload, context, event),
  recover: () => void recoveries++,
} satisfies Behavior;
