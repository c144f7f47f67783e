import * as Context from "effect/Context";
import * as Exit from "effect/Exit";
import * as References from "effect/References";
import { type Failure, RingBuffer } from "../../loop/internal.ts";
import { Envelope, type RunningCell } from "../internal.ts";
import { Inactive } from "../mod.ts";
import { WorkerCrashed, WorkerTimedOut } from "./errors.ts";
import type { Held } from "./held.ts";
import { type Batch, CREDIT, type Defaults, type EmitReport, type Order, type Report } from "./messages.ts";
import { OpenRequests, SPENT } from "./open_requests.ts";
import { type Packed, unpack } from "./packing.ts";
import type { PoolSettings } from "./pool.ts";
import { Telemetry } from "./telemetry.ts";
import { Thread } from "./thread.ts";
import { Watchdog } from "./watchdog.ts";

/** What a worker reports to. */
export interface Owner {
  readonly cell: RunningCell;
  readonly settings: PoolSettings;
  /** The worker may have room now, or be ready. */
  changed(): void;
  /** The behavior has failed. `repair` is to be called once the cell's recovery allows it. */
  failed(reason: unknown, repair: () => void): void;
  /** The behavior's own `recover` has failed. */
  cannotRecover(reason: unknown): void;
  /** A worker that was ready has ended unasked. */
  crashed(worker: Remote, reason: unknown): void;
  /** Calls `grant` once no full mailbox holds the cell back. */
  whenThereIsRoom(grant: () => void): void;
  /** Calls `fire` once the events that the cell has accepted by now have gone to their workers. */
  timerIsDue(fire: () => void): void;
}

/** One worker as its cell sees it: the events that it holds, and what its reports mean. */
export class Remote {
  /** A `halted` worker has reported a failure, and waits for the cell's recovery. */
  #state: "starting" | "running" | "halted" | "recovering" | "ended" = "starting";
  readonly #ready = Promise.withResolvers<Defaults>();
  #onStopped: ((failure: Failure | undefined) => void) | undefined;
  readonly #held = new RingBuffer<Held>();
  /** How many events it has finished with. The oldest that it holds has the next number. */
  #finished = 0;
  #heard = 0;
  /** The credit that it has used, and whether a grant is waiting for a subscriber. */
  #used = 0;
  #starved = false;
  #subscribers: ReadonlyArray<string> | undefined;
  readonly #cell: RunningCell;
  readonly #requests: OpenRequests;
  readonly #telemetry: Telemetry;
  readonly #watchdog: Watchdog;
  readonly #thread: Thread;

  constructor(readonly owner: Owner) {
    const { cell, settings: { module, adapter, timeout, startTimeout } } = owner;
    this.#cell = cell;
    this.#requests = new OpenRequests(cell.id);
    this.#telemetry = new Telemetry(cell);
    this.#watchdog = new Watchdog(cell.network.timers, () => this.#post(["overdue", this.#heard]), () => {
      const isStarting = this.#state === "starting";
      const error = new WorkerTimedOut(cell.id, isStarting ? "start" : "progress", isStarting ? startTimeout : timeout);
      this.#end({ error });
    });
    this.#thread = new Thread(this.#receive, (cause) => this.#end({ error: new WorkerCrashed(cell.id, { cause }) }));
    const logLevel = Context.get(cell.callerServices, References.MinimumLogLevel);
    const environment = cell.network.id;
    this.#post(["start", { module, adapter, cell: cell.id, environment, timeout, startTimeout, logLevel }]);
    this.#watchdog.start(startTimeout);
  }

  /** Settles when `init` has ended. */
  get ready(): Promise<Defaults> {
    return this.#ready.promise;
  }

  get isReady(): boolean {
    return this.#state !== "starting" && this.#state !== "ended";
  }

  /** Whether it is at `init` or `recover`, which come before the cell's next event. */
  get isRecovering(): boolean {
    return this.#state === "starting" || this.#state === "recovering";
  }

  get load(): number {
    return this.#held.size;
  }

  give(held: Held, payload: Packed): void {
    const { topic, isRequest, acknowledger } = held.event;
    this.#held.push(held);
    const number = this.#finished + this.load;
    if (isRequest) this.#requests.add(number, acknowledger!);
    if (held.span) this.#post(["event", topic, payload, isRequest, this.#telemetry.share(number, held.span)]);
    else this.#post(isRequest ? ["event", topic, payload, true] : ["event", topic, payload]);
    if (this.load === 1 && this.#state === "running") this.#watch();
  }

  /** Has it run `terminate` and end. Events that it still holds are those that the cell has given up. */
  stop(): Promise<Failure | undefined> {
    if (this.#state === "starting") this.kill();
    if (this.#state === "ended") return Promise.resolve(undefined);
    this.#watchdog.stop();
    this.#starved = false;
    this.#post(["stop", this.load > 0]);
    this.#grant();
    return new Promise((resolve) => {
      this.#onStopped = resolve;
    });
  }

  kill(reason: unknown = new Inactive("cell", this.#cell.id)): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#watchdog.stop();
    this.#thread.kill();
    this.#telemetry.close(reason);
    while (this.load > 0) this.#shift().lost(reason);
    this.#requests.drop(reason);
  }

  #post(order: Order): void {
    const { ids } = this.#cell.subscriptions;
    if (ids !== this.#subscribers) this.#thread.post(["subscribers", ids]);
    this.#subscribers = ids;
    this.#thread.post(order);
  }

  readonly #receive = ([reports, isProgress]: Batch): void => {
    if (isProgress) this.#heard++;
    for (const report of reports) if (this.#state !== "ended") this.#read(report);
    if (this.#state !== "ended") {
      if (this.#used >= CREDIT / 4 && !this.#starved) this.#grantOrStarve();
      if (isProgress || this.#starved) this.#watch();
    }
    this.owner.changed();
    this.#cell.dispatcher.runQueued();
  };

  #read(report: Report): void {
    if (typeof report === "number") {
      for (let left = report; left > 0 && this.#state !== "ended"; left--) this.#finish(this.#shift());
      return;
    }
    switch (report[0]) {
      case "ready":
        this.#state = "running";
        return this.#ready.resolve(report[1]);
      case "emit":
        this.#used++;
        return this.#emit(report);
      case "answer":
        return this.#requests.answer(report[1], (report[2] ? Exit.succeed : Exit.fail)(unpack(report[3])));
      case "failed":
        return this.#halt(unpack(report[1]), report[2] ? this.#shift() : undefined);
      case "due":
        return this.owner.timerIsDue(() => this.#fireTimer());
      case "recovered":
        this.#state = report.length > 1 ? "halted" : "running";
        if (report.length > 1) this.owner.cannotRecover(unpack(report[1]));
        return;
      case "ended":
        return this.#end(report.length > 1 ? { error: unpack(report[1]) } : undefined);
      default:
        this.#used++;
        return this.#telemetry.play(report);
    }
  }

  #fireTimer(): void {
    if (this.#state === "ended") return;
    this.#cell.countTimerCall();
    this.#post(["fire"]);
  }

  #shift(): Held {
    this.#finished++;
    this.#telemetry.forget(this.#finished);
    return this.#held.shift();
  }

  #finish(held: Held): void {
    if (held.failure === undefined || !held.isPending) return held.done();
    held.lost(held.failure.error);
    this.owner.failed(held.failure.error, () => {});
  }

  #emit([, topic, payload, isForEvent, passes, isRequest, to]: EmitReport): void {
    const { subscriptions, network, id } = this.#cell;
    const source = isForEvent ? this.#held.at(0) : undefined;
    if (source !== undefined && !source.isPending) return;
    const own = passes === this.#finished + 1 ? source?.event.acknowledger : undefined;
    const passed = isRequest ? this.#requests.passOn(passes!) ?? own ?? SPENT : own;
    const event = new Envelope(topic, unpack(payload), undefined, passed, source?.span);
    try {
      if (to === undefined) subscriptions.emit(event);
      else subscriptions.send(network.get(to), event);
    } catch (error) {
      if (source !== undefined) source.failure ??= { error };
      else network.log.warn(() => `Cell "${id}" could not emit "${topic}"`, error);
    }
  }

  #halt(reason: unknown, held: Held | undefined): void {
    const isGivenUp = held?.isPending === false;
    this.#state = "halted";
    if (held === undefined) this.#cell.countTimerFailure();
    else held.lost(reason);
    if (isGivenUp) return;
    this.owner.failed(reason, () => {
      if (this.#state !== "halted") return;
      this.#state = "recovering";
      this.#post(["recover"]);
      this.#watch();
    });
  }

  #grantOrStarve(): void {
    const { subscriptions, phase } = this.#cell;
    const isCrowded = subscriptions.all.some(({ mailbox }) => mailbox.isFull) ||
      Boolean(subscriptions.fullTargets?.size);
    if (!isCrowded || phase === "starting") return this.#grant();
    this.#starved = true;
    this.owner.whenThereIsRoom(() => {
      if (this.#state === "ended") return;
      this.#starved = false;
      this.#grant();
      this.#watch();
    });
  }

  #grant(): void {
    this.#post(["grant", this.#used]);
    this.#used = 0;
  }

  /** Time counts against a worker only while it has work, and nothing on this side holds it up. */
  #watch(): void {
    if (this.#state === "starting") return;
    const hasWork = this.#state === "recovering" || (this.#state === "running" && this.load > 0);
    if (hasWork && !this.#starved && !this.#onStopped) this.#watchdog.start(this.owner.settings.timeout);
    else this.#watchdog.stop();
  }

  #end(failure: Failure | undefined): void {
    if (this.#state === "ended") return;
    const wasStarting = this.#state === "starting";
    this.kill(failure?.error);
    if (this.#onStopped) this.#onStopped(failure);
    else if (wasStarting) this.#ready.reject(failure?.error);
    else this.owner.crashed(this, failure?.error);
  }
}
