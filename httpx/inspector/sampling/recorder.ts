/**
 * What the inspector does while nobody watches: every five seconds it notes a few sums, and keeps 15 minutes of them.
 *
 * It reads counters alone, and calls no code of the user's. It ends with the root's scope. On a clock that is not the
 * real one it has no timer, so that a test can skip a year, and notes the sums when a sample is taken.
 */
import { Clock, Context, Effect, Scope } from "../../../loop/effect.ts";
import type { RunningCell } from "../../../cells/internal.ts";
import { fork, type Lifecycle, monotonicMillis } from "../../../loop/internal.ts";
import type { Discovery } from "./discovery.ts";
import { eventCountsOf } from "./event_counts.ts";
import { LATELY, Outcomes, type Recent } from "./outcomes.ts";
import { restartsOf } from "./part_sample.ts";
import { sumOf } from "../rates.ts";
import type { History, ProcessRow } from "../report.ts";
import { Heartbeat, readUsage } from "./vitals.ts";

const STEP = 5000;
const KEPT = 15 * 60_000;

/** The next note waits for this many times as long as the last one took, so that a huge system is read less often. */
const REST = 200;

type Point = { readonly at: number } & { readonly [Series in keyof History]: number };

/** The counters whose growth is recorded. */
type Counters = Readonly<Record<"at" | "processed" | "deadLetters" | "requests" | "errors" | "cpuTime", number>>;

/** Keeps the history, the lag of the event loop, and how each cell and route has fared lately. */
export class Recorder {
  readonly #discovery: Discovery;
  readonly #clock: Clock.Clock;
  readonly #heartbeat = new Heartbeat();
  readonly #points: Point[] = [];
  /** A cell gets `Outcomes` with its first dead letter. Until then its count at the last note is enough. */
  readonly #cells = new WeakMap<RunningCell, Outcomes | number>();
  #before: Counters;
  #dueAt: number;

  constructor(root: Lifecycle, discovery: Discovery) {
    this.#discovery = discovery;
    this.#clock = Context.get(root.services, Clock.Clock);
    const now = monotonicMillis(this.#clock);
    this.#before = this.#read(now).counters;
    this.#dueAt = now + STEP;
    if (this.#clock !== Context.get(Context.empty(), Clock.Clock)) return;
    this.#heartbeat.start(() => this.catchUp());
    const scope = Context.getUnsafe(root.services, Scope.Scope);
    fork(root.services, Scope.addFinalizer(scope, Effect.sync(() => this.#heartbeat.stop())));
  }

  /** Takes a note, if one is due. */
  catchUp(): void {
    const now = monotonicMillis(this.#clock);
    if (now < this.#dueAt) return;
    this.#note(now);
    this.#markOutcomes(now);
    this.#dueAt = now + Math.max(STEP, (monotonicMillis(this.#clock) - now) * REST);
  }

  get history(): History {
    const series = (name: keyof History): number[] => this.#points.map((point) => Math.round(point[name] * 100) / 100);
    return {
      time: series("time"),
      eventRate: series("eventRate"),
      pending: series("pending"),
      deadLetterRate: series("deadLetterRate"),
      restarts: series("restarts"),
      requestRate: series("requestRate"),
      errorRate: series("errorRate"),
      inFlight: series("inFlight"),
      resident: series("resident"),
      cpu: series("cpu"),
      lag: series("lag"),
    };
  }

  process(now: number): ProcessRow {
    const lately = this.#points.filter(({ at }) => now - at < LATELY);
    const lag = Math.max(this.#heartbeat.lag, ...lately.map((point) => point.lag));
    return { ...readUsage(), cpu: this.#points.at(-1)?.cpu ?? null, lag };
  }

  /** How a cell has fared lately, if it has lost an event in that time. */
  recentOf(cell: RunningCell): Recent | undefined {
    const failed = cell.cold?.deadLetters ?? 0;
    if (failed === 0) return undefined;
    const recent = this.#outcomesOf(cell).recent(cell.processed + failed, failed);
    return recent.failed > 0 ? recent : undefined;
  }

  #read(at: number) {
    const { parts, environments, meters } = this.#discovery.find();
    const events = Array.from(environments.values(), eventCountsOf);
    const requests = Array.from(meters.values(), (meter) => meter.totals());
    const { cpuTime, resident } = readUsage();
    const counters: Counters = {
      at,
      cpuTime,
      processed: sumOf(events, (counts) => counts.processed),
      deadLetters: sumOf(events, (counts) => counts.deadLetters),
      requests: sumOf(requests, (counts) => counts.requests),
      errors: sumOf(requests, (counts) => counts.errors),
    };
    const levels = {
      resident,
      restarts: sumOf(parts, restartsOf),
      pending: sumOf(events, (counts) => counts.pending),
      inFlight: sumOf(requests, (counts) => counts.inFlight),
    };
    return { counters, levels };
  }

  #note(at: number): void {
    const { counters, levels } = this.#read(at);
    const before = this.#before;
    // A sum falls when a part leaves the tree, and that is no burst of work.
    const rate = (name: keyof Counters): number => Math.max(0, counters[name] - before[name]) * 1000 / (at - before.at);
    this.#points.push({
      ...levels,
      at,
      time: this.#clock.currentTimeMillisUnsafe(),
      eventRate: rate("processed"),
      deadLetterRate: rate("deadLetters"),
      requestRate: rate("requests"),
      errorRate: rate("errors"),
      cpu: rate("cpuTime") / 1000,
      lag: this.#heartbeat.lag,
    });
    while (at - this.#points[0].at > KEPT) this.#points.shift();
    this.#heartbeat.resetLag();
    this.#before = counters;
  }

  #markOutcomes(now: number): void {
    const { environments, meters } = this.#discovery.find();
    for (const meter of meters.values()) meter.markOutcomes(now);
    for (const { network } of environments.values()) {
      for (const cell of network.cells.values()) {
        const failed = cell.cold?.deadLetters ?? 0;
        if (failed > 0) this.#outcomesOf(cell).mark(now, cell.processed + failed, failed);
        else if (cell.processed > 0) this.#cells.set(cell, cell.processed);
      }
    }
  }

  #outcomesOf(cell: RunningCell): Outcomes {
    const known = this.#cells.get(cell);
    if (known instanceof Outcomes) return known;
    const outcomes = new Outcomes(known);
    this.#cells.set(cell, outcomes);
    return outcomes;
  }
}
