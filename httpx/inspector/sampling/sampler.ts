import { Clock, Context, Effect } from "../../../loop/effect.ts";
import type { DeadLetter } from "../../../cells/mod.ts";
import { describe, first, type Lifecycle, monotonicMillis, RunningSentinel } from "../../../loop/internal.ts";
import type { SentinelEvent } from "../../../loop/mod.ts";
import type { Registry } from "../../../scene/internal.ts";
import type { Discovery } from "./discovery.ts";
import { findingsIn } from "./findings.ts";
import { cellFailures, recentDeadLetters, recentFailures } from "./incidents.ts";
import { clipped } from "../label_budget.ts";
import { type NetworkSample, sampleNetwork } from "./network_sample.ts";
import { sampleTree } from "./part_sample.ts";
import { rateOf, sumOf } from "../rates.ts";
import { Recorder } from "./recorder.ts";
import type { Rate, RegistryRow } from "../report.ts";
import type { Sample } from "./sample.ts";
import type { Settings } from "../settings.ts";
import { StoredLetters } from "./stored_letters.ts";
import type { Stores } from "./stores.ts";

/** A sample is shared for this many times as long as it took, so that a larger system is read less often. */
const REST = 50;
const LONGEST_REST = 10_000;

/** How many scenes of a registry, and how many props of each, the option `sceneValues` shows. */
const SCENES = 10;
const PROPS = 20;

/** Takes a sample when somebody asks and the last is too old. */
export class Sampler {
  readonly #settings: Settings;
  readonly #discovery: Discovery;
  readonly #stores: Stores;
  readonly #recorder: Recorder;
  readonly #storedLetters = new StoredLetters();
  readonly #clock: Clock.Clock;
  #shared: Promise<Sample> | undefined;
  #staleAt = -Infinity;
  #last: { readonly sample: Sample; readonly at: number } | undefined;

  constructor(settings: Settings, discovery: Discovery, stores: Stores) {
    this.#stores = stores;
    this.#settings = settings;
    this.#discovery = discovery;
    this.#recorder = new Recorder(settings.root, discovery);
    this.#clock = Context.get(settings.root.services, Clock.Clock);
  }

  latest(): Promise<Sample> {
    const now = monotonicMillis(this.#clock);
    if (this.#shared && now < this.#staleAt) return this.#shared;
    this.#staleAt = Infinity;
    // It is nobody's fiber: the viewer who began it may leave while others wait for it.
    return this.#shared = Effect.runPromise(this.#take(now)).finally(() => {
      const rest = Math.min(LONGEST_REST, (monotonicMillis(this.#clock) - now) * REST);
      this.#staleAt = now + Math.max(this.#settings.interval, rest);
    });
  }

  /** Has the next request take a new sample, unless one is being taken. */
  expire(): void {
    this.#storedLetters.expire();
    if (this.#staleAt !== Infinity) this.#staleAt = -Infinity;
  }

  #take(now: number): Effect.Effect<Sample> {
    return Effect.gen({ self: this }, function* () {
      const { registries, payloads, sceneValues, stuckAfter } = this.#settings;
      const recorder = this.#recorder;
      recorder.catchUp();
      const before = this.#last?.sample.networks;
      const window = this.#last && now > this.#last.at ? now - this.#last.at : null;
      const time = this.#clock.currentTimeMillisUnsafe();
      const { tops, environments, meters } = this.#discovery.find();
      const routes = [...meters].flatMap(([server, meter]) => meter.sample(server, now, window));
      const inFlight = [...meters].flatMap(([server, meter]) => meter.inFlight(server, stuckAfter));
      const trees = tops.map((top) => sampleTree(top, now, this.#discovery.idOf));

      const stores = this.#stores.sample();
      const networks = new Map<string, NetworkSample>();
      const letters = new Map<string, DeadLetter[]>();
      for (const [id, environment] of environments) {
        networks.set(id, yield* sampleNetwork(id, environment, before?.get(id), { window, stuckAfter, recorder }));
        letters.set(id, yield* this.#storedLetters.of(environment, networks.get(id)!));
        yield* Effect.yieldNow;
      }
      const total = (count: "processed" | "deadLetters"): Rate =>
        window && sumOf([...networks], ([id, { row }]) => rateOf(row[count], before?.get(id)?.row[count], window));

      const events = (yield* Effect.forEach(tops, eventsOf)).flat();
      const readings = {
        time,
        window,
        trees,
        networks,
        stores: yield* Effect.promise(() => stores),
        routes,
        inFlight: inFlight.sort((a, b) => +a.streaming - +b.streaming || b.oldest - a.oldest),
        scenes: yield* Effect.forEach(registries, ([name, registry]) => registryRow(name, registry, sceneValues)),
        failures: recentFailures(
          events,
          routes.flatMap((route) => route.failures),
          [...networks.values()].flatMap(cellFailures),
        ),
        deadLetters: recentDeadLetters(letters, payloads),
        eventRate: total("processed"),
        deadLetterRate: total("deadLetters"),
        process: recorder.process(now),
        history: recorder.history,
      };
      const sample = { ...readings, findings: findingsIn(readings, stuckAfter) };
      this.#last = { sample, at: now };
      return sample;
    });
  }
}

function eventsOf(top: Lifecycle): Effect.Effect<ReadonlyArray<SentinelEvent>> {
  return top instanceof RunningSentinel ? top.recentEvents : Effect.succeed([]);
}

/** The names of scenes are never shown, since that of a session is the secret in its cookie. */
function registryRow(name: string, registry: Registry, withValues: boolean): Effect.Effect<RegistryRow> {
  return Effect.map(registry.snapshot, (counts) => {
    if (!withValues) return { name, ...counts };
    const values = first(SCENES, registry.scenes).map(({ values = new Map() }) => {
      return Object.fromEntries(first(PROPS, values).map(([key, value]) => [clipped(key), describe(value)]));
    });
    return { name, ...counts, values };
  });
}
