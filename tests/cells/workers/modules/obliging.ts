// Does whatever the topic says. Tests watch and steer it through counters in shared memory.
import process from "node:process";
import * as Effect from "effect/Effect";
import { type Behavior, type CellContext, type CellEvent, MailboxFull, type Untyped } from "@tidewell/core/cells";
import { OutOfStock } from "./out_of_stock.ts";

export default function obliging(): Behavior {
  const me = crypto.randomUUID();
  const kept: CellEvent[] = [];
  let seen = 0;
  let recoveries = 0;
  const never = new Promise(() => {});
  const spin = (counter: Int32Array) => {
    while (Atomics.load(counter, 1) === 0) Atomics.add(counter, 0, 1);
  };
  const topics: Record<string, (payload: Untyped, context: CellContext, event: CellEvent) => Untyped> = {
    n: (n, { emit }) => emit("n", n),
    later: async (n, { emit }) => emit("n", await n),
    who: (payload, { emit }) => emit("who", { ...payload, me }),
    pass: (_, { emitEvent }, event) => emitEvent(event),
    send: (to: string, { send }) => send(to, "n", "sent"),
    keep: (_, __, event) => void kept.push(event),
    release: (answer, { after }) => after(1, () => kept.splice(0).forEach((event) => event.respond(answer))),
    passKept: (_, { emitEvent }) => kept.splice(0).forEach(emitEvent),
    "echo?": (payload, _, event) => event.respond(payload),
    "state?": (_, { id, subscribers }, event) => event.respond({ id, subscribers, me, seen, recoveries }),
    "function?": (_, __, event) => event.respond({ call: () => {} }),
    "refuse?": (_, __, event) => event.fail(new MailboxFull("theirs", 3)),
    emitFunction: (_, { emit }) => emit("n", [() => {}]),
    throw: () => {
      throw new RangeError("too far");
    },
    fail: () => Effect.fail(new OutOfStock({ item: "tea", left: 0, retry: () => {} })),
    failLater: (_, { after }) => after(1, () => Promise.reject(new Error("in a timer"))),
    gate: async (gate: Int32Array) => {
      while (Atomics.load(gate, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 2));
    },
    stream: ({ count, made }, { emitWait }) =>
      Effect.gen(function* () {
        for (let n = 0; n < count; n++) yield* Effect.map(emitWait("n", n), () => Atomics.add(made, 0, 1));
      }),
    burst: ({ count, made }, { emit }) => {
      for (let n = 0; n < count; n++) emit("n", Atomics.add(made, 0, 1));
    },
    tick: (made, { every, emit }) =>
      every(1, () => Array.from({ length: 100 }, () => emit("n", Atomics.add(made, 0, 1)))),
    beat: (counter) => void setInterval(() => Atomics.add(counter, 0, 1), 1),
    bounce: (n, { emit }) => n > 0 && [emit("bounce", n - 1), emit("bounce", n - 1)],
    trace: (_, { emit }) =>
      Effect.sync(() => emit("n")).pipe(
        Effect.withSpan("deeper"),
        Effect.withSpan("inner", { attributes: { size: 3 } }),
        Effect.andThen(Effect.annotateCurrentSpan("seen", true)),
      ),
    traceAndExit: () => Effect.withSpan(Effect.sync(() => self.close()), "inner"),
    log: (text) => Effect.logWarning(text),
    babble: (count) =>
      Effect.map(Effect.context(), (services) => {
        for (let n = 0; n < count; n++) Effect.runSyncWith(services)(Effect.log(n));
      }),
    uncaught: () => (setTimeout(() => topics.throw(0, undefined!, undefined!)), never),
    unhandled: () => (Promise.reject(new TypeError("nobody waits")), never),
    close: () => self.close(),
    exit: () => Deno.exit(3),
    processExit: () => process.exit(3),
    hang: () => never,
    spin,
    spinLater: (counter) => Promise.resolve(counter).then(spin),
  };
  return {
    process: (event, context) => (seen++, topics[event.topic](event.payload, context, event)),
    recover: () => void recoveries++,
  };
}
