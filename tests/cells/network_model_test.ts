import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as Schedule from "effect/Schedule";
import * as TestClock from "effect/testing/TestClock";
import * as fc from "fast-check";
import { type Behavior, type CellEvent, Cells, type Environment, type MailboxOverflow } from "@tidewell/core/cells";
import { sized } from "../support/size.ts";
import { balanced, range } from "./fixtures.ts";

const STEPS = sized(5000, 1_000_000);
const LENGTH = 200;
const CELLS = 6;

const slot = fc.nat(CELLS - 1);
const start = fc.record({
  do: fc.constant("start"),
  at: slot,
  kind: fc.constantFrom("sync", "promise", "effect", "waiting", "asking"),
  capacity: fc.integer({ min: 1, max: 4 }),
  overflow: fc.constantFrom<MailboxOverflow>("wait", "wait", "wait", "dropOldest", "dropNewest", "refuse"),
  failEvery: fc.constantFrom(0, 0, 2, 7),
  fragile: fc.constantFrom(false, false, false, true),
});
const step = fc.oneof(
  { weight: 6, arbitrary: start },
  { weight: 8, arbitrary: fc.record({ do: fc.constant("subscribe"), at: slot, to: slot }) },
  { weight: 2, arbitrary: fc.record({ do: fc.constant("unsubscribe"), at: slot, to: slot }) },
  {
    weight: 20,
    arbitrary: fc.record({ do: fc.constantFrom("emit", "emit", "request", "burst"), at: slot, hops: fc.nat(3) }),
  },
  { weight: 5, arbitrary: fc.record({ do: fc.constantFrom("stop", "yield", "yield", "drain"), at: slot }) },
  { weight: 1, arbitrary: fc.record({ do: fc.constantFrom("restart", "yield", "yield"), at: slot }) },
);
type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;
type Start = Extract<Step, { do: "start" }>;

/** What an event carries: its sender, its place among that sender's events, and how often it is still passed on. */
interface Mark {
  from: number;
  order: number;
  hops: number;
}

/** What the behaviors saw, kept apart from the environment's own counts. */
class Witness {
  readonly faults: string[] = [];
  senders = 0;
  succeeded = 0;
  failed = 0;
  unterminated = 0;

  expect(holds: boolean, fault: string) {
    if (!holds) this.faults.push(fault);
  }
}

const planned = new Error("planned");

function behaviorFor({ kind, failEvery, at }: Start, witness: Witness): Behavior {
  const self = ++witness.senders;
  const latest = new Map<number, number>();
  let [busy, ended, sent, handled] = [false, false, 0, 0];
  const begin = ({ payload: { from, order } }: CellEvent) => {
    witness.expect(!busy && !ended, "an event came during another, or after terminate");
    witness.expect(order > (latest.get(from) ?? 0), "a sender's events came out of order, or twice");
    latest.set(from, order);
    busy = true;
  };
  const next = ({ payload }: CellEvent): Mark => ({ from: self, order: ++sent, hops: payload.hops - 1 });
  const end = (event: CellEvent) => {
    busy = false;
    if (++handled % failEvery === 0) throw (witness.failed++, planned);
    if (event.isRequest) event.respond(self);
    witness.succeeded++;
  };
  return {
    init: () => void witness.unterminated++,
    process(event, { emit, emitWait, environment }) {
      begin(event);
      const goesOn = event.payload.hops > 0;
      const finish = () => (goesOn && emit("n", next(event)), end(event));
      if (kind === "sync") return finish();
      if (kind === "promise") return Promise.resolve().then(finish);
      if (kind === "effect") return Effect.map(handled % 3 ? Effect.void : Effect.yieldNow, finish);
      if (kind === "asking") {
        return Effect.map(Effect.ignore(environment.request(`${(at + handled) % CELLS}`, "ping?")), finish);
      }
      return Effect.map(goesOn ? emitWait("n", next(event)) : Effect.void, () => end(event));
    },
    terminate() {
      witness.expect(!busy && !ended, "terminate came during an event, or twice");
      witness.unterminated--;
      ended = true;
    },
  };
}

/**
 * A mailbox may pass its capacity only by what cannot wait: one event from each emitter that is at work, or whatever it
 * takes to keep a cycle moving.
 */
function* checkBounds(env: Environment, plans: Map<string, Start>, mayCycle: boolean) {
  const { cells, accepted, processed, deadLetters, pending } = yield* env.snapshot;
  assert.equal(accepted, processed + deadLetters + pending);
  for (const { id, depth, capacity, status } of cells) {
    if (status === "stopping" || !env.hasCell(id)) continue;
    const allowance = plans.get(id)!.overflow !== "wait" ? 0 : mayCycle ? 100_000 : cells.length;
    assert(depth <= capacity + allowance, `cell ${id} holds ${depth} of ${capacity}`);
  }
}

function* play(steps: Step[], mayCycle: boolean) {
  const witness = new Witness();
  let lostToPlan = 0;
  const env = yield* Cells.environment({ onDeadLetter: ({ reason }) => reason === planned && lostToPlan++ });
  const plans = new Map<string, Start>();
  let order = 0;
  for (const step of steps) {
    const id = `${step.at}`;
    if (step.do === "start") {
      const plan = !mayCycle && step.kind === "asking" ? { ...step, kind: "effect" as const } : step;
      const { capacity, overflow } = plan;
      const policy = plan.fragile
        ? { temporary: true, intensity: { restarts: 2, within: 1 } }
        : { recover: Schedule.forever };
      const starting = env.startCell(id, () => behaviorFor(plan, witness), { capacity, overflow, ...policy });
      yield* Effect.ignore(Effect.map(starting, () => plans.set(id, plan)));
    } else if (step.do === "subscribe") {
      if (mayCycle || step.at < step.to) yield* Effect.ignore(env.subscribe(id, `${step.to}`));
    } else if (step.do === "unsubscribe") yield* Effect.ignore(env.unsubscribe(id, `${step.to}`));
    else if (step.do === "emit" || step.do === "request") {
      const mark: Mark = { from: 0, order: ++order, hops: step.hops };
      yield* Effect.ignore(step.do === "emit" ? env.emit(id, "n", mark) : env.request(id, "n", mark));
    } else if (step.do === "burst") {
      const marks = range(20).map((): Mark => ({ from: 0, order: ++order, hops: step.hops }));
      yield* Effect.ignore(env.emitAll(id, marks.map((mark) => Cells.event("n", mark))));
    } else if (step.do === "stop") yield* Effect.forkChild(Effect.ignore(env.stopCell(id)), { startImmediately: true });
    else if (step.do === "drain") yield* env.drain;
    else yield* step.do === "restart" ? env.restart : Effect.yieldNow;
    yield* checkBounds(env, plans, mayCycle);
  }
  yield* env.drain;
  yield* balanced(env);
  yield* env.stop;
  const { processed } = yield* balanced(env);
  assert.deepEqual(witness.faults, []);
  assert.deepEqual([lostToPlan, witness.unterminated], [witness.failed, 0]);
  // Cells answer `ping?` by themselves, unseen by the witness.
  assert(mayCycle ? processed >= witness.succeeded : processed === witness.succeeded);
}

// The clock never moves, so no timeout can rescue a network that has deadlocked: the run would simply not end.
Deno.test("random networks keep order, bounds and counts, and always drain", async () => {
  const steps = fc.array(step, { maxLength: LENGTH, size: "max" });
  let done = 0;
  const property = fc.asyncProperty(steps, fc.boolean(), async (steps, mayCycle) => {
    done += steps.length;
    await Effect.gen(() => play(steps, mayCycle)).pipe(
      Effect.scoped,
      Effect.provide([TestClock.layer({ warningDelay: "1 hour" }), Logger.layer([])]),
      Effect.runPromise,
    );
  });
  for (let seed = 1; done < STEPS; seed++) {
    await fc.assert(property, { seed, numRuns: 50, plugins: [fc.timeout(20_000)] });
  }
});
