import { Clock, Context } from "../../loop/effect.ts";
import type { RecordWrite, SharedRecords, WriteResult } from "../../store/internal.ts";
import type { RegistrySettings } from "../registry_options.ts";
import { type Limits, SceneRuntime } from "../runtime.ts";
import { spacesOf } from "./format.ts";

/** The most by which the stored time of a scene's last use lies ahead. */
const MAX_SLACK = 60_000;

/** A registry's part of a store, and what all the pieces of that registry share in this process. */
export class SceneSpace {
  readonly name: string;
  /** The spaces of the active scenes, and of those that have ended. */
  readonly active: string;
  readonly ended: string;
  readonly limits: Limits;
  /** It has no time limits, since those are judged by the stored times. */
  readonly runtime: SceneRuntime;
  /** How far ahead a use is noted, or `undefined` if nothing depends on the time of use. */
  readonly slack: number | undefined;
  /** The number of active scenes, as the store last gave it. */
  size = 0;
  /** Set once the registry takes no more calls. */
  isClosed = false;
  /** Is told of each time at which a record that this process has written needs attention. */
  onDue: (time: number) => void = () => {};
  readonly #clock: Clock.Clock;
  readonly #pending = new Set<Promise<unknown>>();

  constructor(
    readonly records: SharedRecords,
    { name, limits, evicts }: RegistrySettings,
    services: Context.Context<never>,
  ) {
    this.name = name;
    const spaces = spacesOf(name);
    this.active = spaces.active;
    this.ended = spaces.ended;
    this.limits = limits;
    this.runtime = new SceneRuntime(services, { ...limits, inactivity: Infinity, absolute: Infinity });
    const needsUse = evicts || limits.inactivity < Infinity;
    this.slack = needsUse ? Math.floor(Math.min(limits.inactivity / 10, MAX_SLACK)) : undefined;
    this.#clock = Context.get(services, Clock.Clock);
  }

  /** The wall clock, which unlike the monotonic one means the same to each process. */
  get now(): number {
    return Math.floor(this.#clock.currentTimeMillisUnsafe() + this.records.clockOffset);
  }

  async write(write: RecordWrite): Promise<WriteResult> {
    const result = await this.records.write(write);
    if (result.outcome !== "conflict" && write.space === this.active) this.size = result.count ?? this.size;
    if (result.outcome === "written" && write.next?.space === this.ended) this.onDue(write.next.used);
    return result;
  }

  async recount(): Promise<void> {
    this.size = await this.records.count(this.active);
  }

  /** Has `settled` wait for this work. */
  track<A>(work: Promise<A>): Promise<A> {
    const forget = (): void => void this.#pending.delete(work);
    this.#pending.add(work);
    work.then(forget, forget);
    return work;
  }

  /** Waits until no work on the store is under way. */
  async settled(): Promise<void> {
    while (this.#pending.size > 0) await Promise.allSettled(this.#pending);
  }

  /** Logs a failure of work that nobody waits for. */
  warn(what: string, error: unknown): void {
    this.runtime.log.warn(() => `The registry "${this.name}" ${what}`, error);
  }
}
