import { clearImmediate, setImmediate } from "node:timers";
import { Clock, Context, type Duration, Effect, Exit, type Layer, Scheduler, Scope } from "../../loop/effect.ts";
import { functionOption, knownOptions, runWork } from "../../loop/internal.ts";
import { open } from "../../loop/mod.ts";
import { type Environment, fromEffect } from "../../promises/mod.ts";
import { type Session, storeOf, storeOption } from "../../store/internal.ts";
import type { Store } from "../../store/mod.ts";
import type { InvalidWorkflow } from "../api/errors.ts";
import { noteUse } from "../durable/start_gate.ts";
import { environment, type RunningEnvironment } from "../environment/running_environment.ts";
import { replayFaults } from "../workflow/replay_check.ts";
import { Pacer } from "./pacer.ts";
import { setupOf, testClock } from "./setup.ts";

/** The options of `testNetwork`. */
export interface TestNetworkOptions {
  /** The time at which the clock starts. The default is zero. */
  readonly now?: number | Date;
  /** How long a call waits, in real time, for a behavior or a step that is at work. The default is 5 seconds. */
  readonly patience?: Duration.Input;
  /** Provides the services that the behaviors need. */
  readonly layer?: Layer.Layer<never, unknown>;
}

/** A service on a test clock. Its calls, and its disposal, reject if the replay of a workflow has gone another way. */
export interface TestNetwork extends AsyncDisposable {
  /** The present environment. A crash makes a new one. `toEffect` gives its Effect form. */
  readonly env: Environment;
  /** The clock's time in milliseconds. */
  readonly now: number;
  /** What was written to Effect's logger, each line as `Level: message`. */
  readonly logs: ReadonlyArray<string>;
  /** Moves the clock, and lets the cells finish their work at each timer on the way. With 0 it only does the latter. */
  advance(duration: Duration.Input): Promise<void>;
  /** Drops all that is not in the store, as a kill would, and starts again. Calls on the old `env` never end. */
  crash(): Promise<void>;
}

/**
 * Calls `start` to start a service's cells, on a test clock and a store in memory. It may return a Promise or an Effect.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { testNetwork } from "@tidewell/core/cells/testing";
 * import { Behaviors } from "@tidewell/core/promises";
 *
 * const trial = Behaviors.workflow((_, { sleep }) => sleep("trial", "30 days"));
 * await using net = await testNetwork((env, store) => env.startCell("trials", trial, { store }));
 * await net.env.emit("trials", "signup", undefined, { id: "ada" });
 * await net.advance("29 days");
 * await net.crash();
 * await net.advance("1 day");
 * assert.equal(await net.env.fateOf("trials", "ada"), "done");
 * ```
 */
export async function testNetwork(
  start: (env: Environment, store: Store) => unknown,
  options: TestNetworkOptions = {},
): Promise<TestNetwork> {
  functionOption("start", start);
  knownOptions(options, ["now", "patience", "layer"]);
  const { layer, logs, patience } = setupOf(options);
  const { memory } = await import("../../store/memory/mod.ts");
  const store = memory({ lease: "1000 weeks" });
  const app = await open(testClock, { layer });
  const services = await app.run(Effect.context<never>());
  const faults: InvalidWorkflow[] = [];
  const checked = async (call: Promise<void>): Promise<void> => {
    await call;
    if (faults.length > 0) throw faults.splice(0)[0];
  };

  let life: Life;
  const begin = async (): Promise<void> => {
    life = new Life(new Pacer(app.value, patience), services, store);
    await life.begin(start, faults);
  };
  const end = (): Promise<void> => life.stop().finally(() => life.pacer.through(app.close()));
  await begin().catch((error) => end().then(() => Promise.reject(error)));
  return {
    logs,
    get env() {
      return life.env;
    },
    get now() {
      return app.value.currentTimeMillisUnsafe();
    },
    advance: (duration) => checked(life.pacer.advance(duration)),
    crash: () => checked(life.kill().then(begin)),
    [Symbol.asyncDispose]: () => checked(end()),
  };
}

/** One process. Once it is killed its timers and its tasks never come, so no code of it runs to tidy up. */
class Life {
  env!: Environment;
  readonly #scope = Scope.makeUnsafe();
  readonly #sessions: Session[] = [];
  readonly #run: <A>(effect: Effect.Effect<A, unknown, Scope.Scope>) => Promise<A>;

  constructor(readonly pacer: Pacer, services: Context.Context<never>, readonly store: Store) {
    const clock = pacer.watchingClock;
    const sleep: Clock.Clock["sleep"] = (duration) =>
      Effect.flatMap(clock.sleep(duration), () => pacer.isOver ? Effect.never : Effect.void);
    const scheduler = new Scheduler.MixedScheduler("async", (task) => {
      const immediate = setImmediate(() => pacer.isOver || task());
      return () => clearImmediate(immediate);
    });
    this.#run = Effect.runPromiseWith(services.pipe(
      Context.add(Clock.Clock, { ...clock, sleep }),
      Context.add(Scheduler.Scheduler, scheduler),
      Context.add(Scope.Scope, this.#scope),
    ));
  }

  async begin(start: (env: Environment, store: Store) => unknown, faults: InvalidWorkflow[]): Promise<void> {
    const driver = storeOption("store", this.store);
    const connect = async (now?: () => number): Promise<Session> => {
      this.#sessions.push(await driver.connect(now));
      return this.#sessions.at(-1)!;
    };
    const core = await this.#run(environment({ id: "test" }));
    this.pacer.network = (core as unknown as RunningEnvironment).network; // An environment is its implementation.
    this.env = fromEffect(core);
    replayFaults.set(this.pacer.network, faults);
    await this.#run(runWork(() => start(this.env, storeOf({ ...driver, connect }))) as Effect.Effect<unknown>); // The layer has its services.
    noteUse(this.pacer.network, "wait");
  }

  async kill(): Promise<void> {
    this.pacer.isOver = true;
    await Promise.all(this.#sessions.map((session) => session.close()));
  }

  stop(): Promise<void> {
    return this.pacer.through(this.#run(Scope.close(this.#scope, Exit.void)));
  }
}
