import { Clock, Effect, type Scope } from "../../loop/effect.ts";
import { type App, InvalidOption, open } from "../../loop/mod.ts";
import type { BehaviorSource } from "../api/behavior.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { CellRequestOptions, Environment } from "../api/environment.ts";
import { InvalidId } from "../api/errors.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics, Untyped } from "../api/protocol.ts";
import { environment, type RunningEnvironment } from "../environment/running_environment.ts";
import { cellSnapshot } from "../environment/snapshot.ts";
import { Pacer } from "./pacer.ts";
import { setupOf, testClock } from "./setup.ts";
import type { Emitted, TestCell, TestCellOptions } from "./test_cell.ts";

/**
 * Starts a behavior alone, in a real environment on `TestClock`. Disposing of the result stops it, and throws if the
 * cell has failed for good and no `stop` has reported that.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior({
 *   process: (event, context) => context.after("1 hour", () => context.emit("reminder", event.payload)),
 * });
 * await cell.emit("note", "call back");
 * await cell.advance("1 hour");
 * assert.deepEqual(cell.emitted, [{ topic: "reminder", payload: "call back" }]);
 * ```
 */
export function testBehavior<In = AnyTopics, Out = AnyTopics, R = never>(
  behavior: BehaviorSource<In, Out, R>,
  ...options: [Exclude<R, Scope.Scope>] extends [never] ? [options?: TestCellOptions<NoInfer<In>>]
    : [
      options:
        & TestCellOptions<NoInfer<In>, NoInfer<Exclude<R, Scope.Scope>>>
        & { readonly layer: unknown },
    ]
): Promise<TestCell<In, Out, R>>;
export function testBehavior(behavior: unknown, options: unknown = {}): Promise<unknown> {
  // The signature above has checked the types.
  return start(behavior as BehaviorSource, options as TestCellOptions);
}

async function start(behavior: BehaviorSource, options: TestCellOptions): Promise<TestCell> {
  const { id = "cell", subscribers = ["subscriber"], now, patience, layer, ...cellOptions } = options;
  const setup = setupOf({ now, patience, layer });
  if (!Array.isArray(subscribers)) throw new InvalidOption("subscribers", "a list of ids", subscribers);
  const app = await open(environment({ id: "test" }), { layer: setup.layer });

  try {
    const env = app.value;
    const pacer = new Pacer(await app.run(testClock), setup.patience);
    // An environment is its implementation, and a handle is its cell.
    pacer.network = (env as unknown as RunningEnvironment).network;
    const records = new Map<string, CellEvent[]>();
    for (const subscriber of subscribers) {
      const events: CellEvent[] = [];
      records.set(subscriber, events);
      await app.run(env.startCell(subscriber, { process: (event) => void events.push(event) }));
    }
    // A cell with a store goes on at once with what an earlier one has left.
    const early = cellOptions.store && { subscribers };
    const starting = Effect.tap(
      env.startCell(id, behavior, { ...cellOptions, ...early }),
      () => env.subscribe(id, ...records.keys()),
    );
    const cell = await pacer.through(app.run(Effect.provideService(starting, Clock.Clock, pacer.watchingClock)));
    return testCell(app, pacer, cell as RunningCell, records, setup.logs);
  } catch (error) {
    await app.close();
    throw error;
  }
}

function testCell(
  { value: env, run, close }: App<Environment>,
  pacer: Pacer,
  cell: RunningCell,
  records: ReadonlyMap<string, CellEvent[]>,
  logs: ReadonlyArray<string>,
): TestCell {
  const [first = []] = records.values();
  const emitted = (): Emitted[] =>
    first.map(({ topic, payload, scene }) => ({ topic, payload, ...scene && { scene } }));
  const feed = async (sending: Effect.Effect<void, unknown>): Promise<void> => {
    await pacer.through(run(sending), () => cell.mailbox.hasWaiters);
    await pacer.settle();
  };
  let stopping: Promise<void> | undefined;
  const stop = (): Promise<void> => stopping ??= pacer.through(run(env.stop));

  return {
    environment: env,
    handle: cell,
    run,
    logs,
    get emitted() {
      return emitted();
    },
    get deadLetters() {
      return env.deadLetters;
    },
    get snapshot() {
      return cellSnapshot(cell);
    },
    get now() {
      return pacer.clock.currentTimeMillisUnsafe();
    },
    payloads: (topic) => first.filter((event) => event.topic === topic).map((event) => event.payload),
    take() {
      const taken = emitted();
      for (const events of records.values()) events.length = 0;
      return taken;
    },
    received(subscriber) {
      const events = subscriber === undefined ? first : records.get(subscriber);
      if (events === undefined) throw new InvalidId(subscriber!, env.id);
      return [...events];
    },
    emit: (topic: string, ...rest) => feed(env.emit(cell.id, topic, ...rest)),
    emitAll: (events) => feed(env.emitAll(cell.id, events)),
    request: (topic: string, payload?: unknown, options?: CellRequestOptions<Untyped>) =>
      pacer.through(run(env.request(cell.id, topic, payload, options))),
    advance: (duration) => pacer.advance(duration),
    stop,
    async [Symbol.asyncDispose]() {
      try {
        await (stopping?.catch(() => {}) ?? stop());
      } finally {
        await pacer.through(close());
      }
    },
  };
}
