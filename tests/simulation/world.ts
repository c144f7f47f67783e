// Virtual time, and processes that live in it. All that they do is a step of one queue, so a seed fixes the whole run.
import { setImmediate } from "node:timers/promises";
import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Scheduler from "effect/Scheduler";
import { chance } from "../support/chance.ts";

interface Step {
  readonly time: number;
  readonly owner: Process | undefined;
  call: (() => void) | undefined;
}

export const START = Date.UTC(2030, 0);

export class World implements Disposable {
  now = START;
  steps = 0;
  readonly random: () => number;
  /** By time, the latest first. */
  readonly #queue: Step[] = [];
  readonly #real = { random: Math.random, now: performance.now };

  constructor(seed: number) {
    this.random = chance(seed);
    // A retry's jitter, and the time slice of the dispatcher, would differ from run to run.
    Math.random = this.random;
    performance.now = () => this.now - START;
  }

  below(limit: number) {
    return Math.floor(this.random() * limit);
  }

  pick<A>(choices: readonly A[]) {
    return choices[this.below(choices.length)];
  }

  /** Has `call` called later, unless `owner` is dead by then. Returns the function that takes it back. */
  after(millis: number, call: () => void, owner?: Process) {
    const step = { time: this.now + millis, owner, call } as Step;
    this.#queue.splice(this.#queue.findLastIndex(({ time }) => time > step.time) + 1, 0, step);
    return () => void (step.call = undefined);
  }

  /** Takes steps until something holds, and returns whether it came to that in time. */
  async run(millis: number, holds = () => false) {
    const end = this.now + millis;
    for (let atOnce = 0; !holds(); atOnce++) {
      await setImmediate();
      const step = this.#queue.at(-1);
      if (step === undefined || step.time > end) {
        this.now = end;
        return holds();
      }
      if (step.time > this.now) atOnce = 0;
      if (atOnce > 100_000) throw new Error("spin: the processes go round and round while no time passes");
      this.now = this.#queue.pop()!.time;
      if (step.call === undefined || step.owner?.isDead) continue;
      this.steps++;
      if (step.owner?.held) step.owner.held.push(step);
      else step.call();
    }
    return true;
  }

  [Symbol.dispose]() {
    Math.random = this.#real.random;
    performance.now = this.#real.now;
  }
}

export class Process {
  isDead = false;
  /** While it is paused, the steps that have come due. */
  held: Step[] | undefined;
  /** Its clock and its event loop. */
  readonly services: Context.Context<never>;

  constructor(readonly world: World, readonly name: string) {
    const millis = () => world.now;
    const nanos = () => BigInt(Math.round((world.now - START) * 1e6));
    this.services = Context.make(Clock.Clock, {
      currentTimeMillisUnsafe: millis,
      currentTimeMillis: Effect.sync(millis),
      currentTimeNanosUnsafe: nanos,
      currentTimeNanos: Effect.sync(nanos),
      monotonicTimeNanosUnsafe: nanos,
      monotonicTimeNanos: Effect.sync(nanos),
      sleep: (duration) =>
        Effect.callback<void>((resume) =>
          Effect.sync(this.after(Math.ceil(Duration.toMillis(duration)), () => resume(Effect.void)))
        ),
    }).pipe(Context.add(Scheduler.Scheduler, new Scheduler.MixedScheduler("async", (call) => this.after(0, call))));
  }

  after(millis: number, call: () => void) {
    return this.world.after(millis, call, this);
  }

  sleep(millis: number) {
    return new Promise<void>((resolve) => this.after(millis, resolve));
  }

  pause(millis: number) {
    if (this.held) return;
    const held = this.held = [] as Step[];
    this.world.after(millis, () => {
      this.held = undefined;
      for (const step of held) this.after(0, () => step.call?.());
    });
  }
}
