import assert from "node:assert/strict";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import { InvalidOption, type Sentinel, type SpawnOptions } from "@tidewell/core/loop";
import { failsWith } from "../support/harness.ts";

/** Work that writes `+name` when a run begins and `-name` when its scope closes, and ends when the test says so. */
export class Probe {
  runs = 0;
  #end = Deferred.makeUnsafe<void, unknown>();

  constructor(readonly name: string, readonly steps: string[] = [], readonly closeTime = 0) {}

  readonly work = Effect.suspend(() => {
    this.runs++;
    this.steps.push(`+${this.name}`);
    this.#end = Deferred.makeUnsafe();
    const delay = this.closeTime > 0 ? Effect.sleep(this.closeTime) : Effect.void;
    const close = Effect.map(delay, () => this.steps.push(`-${this.name}`));
    return Effect.andThen(Effect.addFinalizer(() => close), Deferred.await(this.#end));
  });

  fail(error: unknown = `${this.name} broke`) {
    return Effect.suspend(() => Deferred.fail(this.#end, error));
  }

  readonly finish = Effect.suspend(() => Deferred.succeed(this.#end, undefined));
}

/** Spawns a probe for each letter. They write to the same steps. */
export function spawnProbes(
  sentinel: Sentinel,
  letters: string,
  steps: string[] = [],
  options: Pick<SpawnOptions, "restart"> = {},
) {
  return Effect.forEach([...letters], (name) => {
    const probe = new Probe(name, steps);
    return Effect.as(sentinel.spawn(name, probe.work, options), probe);
  });
}

/** The names of a sentinel's children. */
export function namesOf(sentinel: Sentinel): string[] {
  return sentinel.children.map((child) => child.name);
}

/** Something that work can wait for, as a Promise. */
export function gate() {
  const { promise, resolve } = Promise.withResolvers<void>();
  return { opened: promise, open: resolve };
}

/** Asserts that each set of options is refused, and that the error names the option given beside it. */
export function refusesEach<R>(
  start: (options: never) => Effect.Effect<unknown, unknown, R>,
  cases: ReadonlyArray<readonly [option: string, options: unknown]>,
) {
  return Effect.forEach(
    cases,
    ([option, options]) =>
      Effect.map(failsWith(InvalidOption, start(options as never)), (error) => {
        assert.equal(error.option, option);
        assert(error.message.includes(`"${option}"`));
      }),
  );
}
