import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import { describe, type Lifecycle, monotonicMillis, RunningSentinel, snapshotOf } from "../../loop/internal.ts";
import type { SentinelEvent, TreeSnapshot } from "../../loop/mod.ts";
import type { Registry } from "../../scene/internal.ts";
import { Discovery } from "./discovery.ts";
import { recentDeadLetters, recentFailures } from "./incidents.ts";
import { first } from "../http/iterables.ts";
import { clipped } from "./label_budget.ts";
import { type NetworkSample, sampleNetwork } from "./network_sample.ts";
import { rateOf, sumOf } from "./rates.ts";
import type { DeadLetterRow, Incident, Rate, RegistryRow } from "./report.ts";
import type { RouteSample } from "./request_meter.ts";
import type { Settings } from "./settings.ts";

/** A sample is shared for this many times as long as it took, so that a larger system is read less often. */
const REST = 20;
const LONGEST_REST = 10_000;

/** How many scenes of a registry, and how many props of each, the option `sceneValues` shows. */
const SCENES = 10;
const PROPS = 20;

/** The whole system at about one moment. */
export interface Sample {
  readonly time: number;
  readonly window: number | null;
  readonly trees: ReadonlyArray<TreeSnapshot>;
  readonly networks: ReadonlyMap<string, NetworkSample>;
  readonly routes: ReadonlyArray<RouteSample>;
  readonly scenes: ReadonlyArray<RegistryRow>;
  readonly failures: ReadonlyArray<Incident>;
  readonly deadLetters: ReadonlyArray<DeadLetterRow>;
  readonly eventRate: Rate;
  readonly deadLetterRate: Rate;
}

/** Takes a sample when somebody asks and the last is too old. It has no timer, so it costs nothing in between. */
export class Sampler {
  readonly #settings: Settings;
  readonly #discovery: Discovery;
  readonly #clock: Clock.Clock;
  #shared: Promise<Sample> | undefined;
  #staleAt = -Infinity;
  #last: { readonly sample: Sample; readonly at: number } | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#discovery = new Discovery([settings.root, ...settings.parts]);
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

  #take(now: number): Effect.Effect<Sample> {
    return Effect.gen({ self: this }, function* () {
      const { registries, payloads, sceneValues } = this.#settings;
      const before = this.#last?.sample.networks;
      const window = this.#last ? now - this.#last.at : null;
      const time = this.#clock.currentTimeMillisUnsafe();
      const { tops, environments, meters } = this.#discovery.find();
      const routes = [...meters].flatMap(([server, meter]) => meter.sample(server, now, window));

      const networks = new Map<string, NetworkSample>();
      for (const [id, environment] of environments) {
        networks.set(id, yield* sampleNetwork(id, environment, before?.get(id), window));
        yield* Effect.yieldNow;
      }
      const total = (count: "processed" | "deadLetters"): Rate =>
        window && sumOf([...networks], ([id, { row }]) => rateOf(row[count], before?.get(id)?.row[count], window));

      const sample = {
        time,
        window,
        trees: yield* Effect.forEach(tops, (top) => treeOf(top, now)),
        networks,
        routes,
        scenes: yield* Effect.forEach(registries, ([name, registry]) => registryRow(name, registry, sceneValues)),
        failures: recentFailures((yield* Effect.forEach(tops, eventsOf)).flat()),
        deadLetters: recentDeadLetters(environments, payloads),
        eventRate: total("processed"),
        deadLetterRate: total("deadLetters"),
      };
      this.#last = { sample, at: now };
      return sample;
    });
  }
}

function treeOf(top: Lifecycle, now: number): Effect.Effect<TreeSnapshot> {
  return top instanceof RunningSentinel ? top.snapshot : Effect.succeed(snapshotOf(top, () => [], now));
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
