import { Exit } from "../../loop/effect.ts";
import type { Failure } from "../../loop/internal.ts";
import type { BaseContext, RunningCell } from "../internal.ts";
import { Inactive } from "../mod.ts";
import { BegunMark } from "./begun_mark.ts";
import { WorkerCrashed, WorkerTimedOut } from "./errors.ts";
import { type Held, HeldAttempt } from "./held.ts";
import { type Batch, CREDIT, type Defaults, idInWorker, type Order, type Report, type Setup } from "./messages.ts";
import { WorkerRequests } from "./worker_requests.ts";
import { packAnyhow, unpack } from "./packing.ts";
import { Relay } from "./relay.ts";
import { Telemetry } from "./telemetry.ts";
import { Thread } from "./thread.ts";
import { AbortWatch, Watchdog } from "./watchdog.ts";

/** What a worker reports to. */
export interface Owner {
  readonly cell: RunningCell;
  /** The context of the behavior's `init`. */
  readonly context: BaseContext;
  readonly setup: Omit<Setup, "idPrefix" | "mark">;
  /** The worker may have room now, or be ready. */
  changed(): void;
  /** The behavior has failed. `repair` is to be called once the cell's recovery allows it. */
  failed(reason: unknown, repair: () => void): void;
  /** The behavior's own `recover` has failed. */
  cannotRecover(reason: unknown): void;
  /** A worker that was ready has ended unasked. With `wasAtWork`, events have failed with it. */
  crashed(worker: Remote, reason: unknown, wasAtWork: boolean): void;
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
  /** The events that it has been sent, by their numbers, until it has reported their ends. */
  readonly #held = new Map<number, Held>();
  /** The events that wait for it to be ready, or once it has ended, for its replacement. */
  #waiting: Held[] = [];
  /** The numbers of the last event that was sent, and of the last that has ended, where they end in order. */
  #sent = 0;
  #finished = 0;
  #heard = 0;
  /** The credit that it has used, and whether a grant is waiting for a subscriber. */
  #used = 0;
  #starved = false;
  #subscribers: ReadonlyArray<string> | undefined;
  readonly #cell: RunningCell;
  readonly #mark = new BegunMark();
  readonly #setup: Setup;
  readonly #requests: WorkerRequests;
  readonly #relay: Relay;
  readonly #telemetry: Telemetry;
  readonly #watchdog: Watchdog;
  readonly #abortWatch = new AbortWatch(() => this.#timeOut("progress", this.#setup.attempts!.timeout));
  readonly #thread: Thread;

  constructor(readonly owner: Owner) {
    const { cell, context, setup, setup: { timeout, startTimeout } } = owner;
    this.#cell = cell;
    this.#setup = { ...setup, idPrefix: crypto.randomUUID(), mark: this.#mark.buffer };
    this.#requests = new WorkerRequests(cell.id);
    this.#relay = new Relay(cell, context, this.#requests);
    this.#telemetry = new Telemetry(cell);
    this.#watchdog = new Watchdog(cell.network.timers, () => this.#post(["overdue", this.#heard]), () => {
      if (this.#state === "starting") this.#timeOut("start", startTimeout);
      else this.#timeOut("progress", timeout);
    });
    this.#thread = new Thread(this.#receive, (cause) => this.#end({ error: new WorkerCrashed(cell.id, { cause }) }));
    this.#post(["start", this.#setup]);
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
    return this.#held.size + this.#waiting.length;
  }

  give(held: Held): void {
    if (this.isReady) this.#send(held);
    else this.#waiting.push(held);
  }

  /** Takes away the events that it has not begun, oldest first. It must not be ready. */
  takeWaiting(): Held[] {
    const waiting = this.#waiting;
    this.#waiting = [];
    return waiting.filter((held) => held.isPending);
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

  /**
   * Ends it, and fails the events that it has begun. In a cell without options for I/O, all that it was sent count as
   * begun. Returns whether there were any.
   */
  kill(reason: unknown = new Inactive("cell", this.#cell.id)): boolean {
    if (this.#state === "ended") return false;
    this.#state = "ended";
    this.#mark.close();
    this.#watchdog.stop();
    this.#abortWatch.stop();
    this.#thread.kill();
    this.#telemetry.close(reason);
    const isPlain = this.#cell.settings.work === undefined;
    const begun = [...this.#held.keys()].filter((number) => isPlain || this.#mark.hasBegun(number));
    for (const number of begun) this.#takeFailed(number).lost(reason);
    for (const [number, held] of this.#held) {
      this.#requests.forget(number);
      this.#waiting.push(held);
      if (held instanceof HeldAttempt) held.withdraw();
    }
    this.#held.clear();
    this.#requests.drop(reason);
    return begun.length > 0;
  }

  #send(held: Held): void {
    const { payload, span, event: { topic, isRequest, acknowledger } } = held;
    this.#sent++;
    const number = this.#sent;
    this.#held.set(number, held);
    if (isRequest) this.#requests.add(number, acknowledger!);
    if (held instanceof HeldAttempt) {
      held.onAbort = this.#abort.bind(this, number);
      if (this.load === 1) held.startClock();
    }
    const details = span ? { ...held.details, span: this.#telemetry.share(number, span) } : held.details;
    if (details) this.#post(["event", topic, payload, isRequest, details]);
    else this.#post(isRequest ? ["event", topic, payload, true] : ["event", topic, payload]);
    if (this.load === 1 && this.#state === "running") this.#watch();
  }

  #abort(number: number, reason: unknown): void {
    this.#requests.forget(number);
    this.#post(["abort", number, packAnyhow(reason)]);
    if (this.#setup.attempts!.timeout !== Infinity) this.#abortWatch.ordered();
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
      for (let left = report; left > 0 && this.#state !== "ended"; left--) this.#finish(this.#finished + 1);
      return;
    }
    switch (report[0]) {
      case "ready":
        this.#state = "running";
        for (const held of this.takeWaiting()) this.#send(held);
        return this.#ready.resolve(report[1]);
      case "begun":
        return (this.#held.get(report[1]) as HeldAttempt).startClock(); // Only attempts are announced.
      case "done":
        return this.#finish(report[1]);
      case "aborted":
        return this.#abortWatch.answered();
      case "emit":
        this.#used++;
        return this.#relay.emit(report, this.#sourceOf(report[3]));
      case "schedule":
      case "cancel":
        this.#used++;
        return this.#relay.schedule(report, this.#sourceOf(report[1]));
      case "answer":
        return this.#requests.answer(report[1], (report[2] ? Exit.succeed : Exit.fail)(unpack(report[3])));
      case "failed":
        return this.#fail(unpack(report[1]), report[2]);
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

  #sourceOf(number: number | undefined): Held | undefined {
    return number === undefined ? undefined : this.#held.get(number);
  }

  #take(number: number): Held {
    const held = this.#held.get(number)!;
    this.#held.delete(number);
    this.#finished = number;
    this.#telemetry.forget(number);
    return held;
  }

  /** Takes an event that has not ended well. If it runs again, that is under the id that it had in this worker. */
  #takeFailed(number: number): Held {
    const held = this.#take(number);
    held.event.adoptId(idInWorker(this.#setup, number));
    this.#requests.forget(number);
    return held;
  }

  #finish(number: number): void {
    const held = this.#held.get(number)!;
    const { failure } = held;
    if (failure === undefined || !held.isPending) return this.#take(number).done();
    this.#takeFailed(number).lost(failure.error);
    if (!this.#setup.attempts) this.owner.failed(failure.error, () => {});
  }

  #fail(reason: unknown, number: number | undefined): void {
    const held = number === undefined ? undefined : this.#takeFailed(number);
    const isGivenUp = held?.isPending === false;
    if (held === undefined) this.#cell.countTimerFailure();
    else held.lost(reason);
    if (this.#setup.attempts) return held ? undefined : this.owner.failed(reason, () => {});
    this.#state = "halted";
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
    if (hasWork && !this.#starved && !this.#onStopped) this.#watchdog.start(this.#setup.timeout);
    else this.#watchdog.stop();
  }

  #timeOut(waitedFor: "start" | "progress", timeout: number): void {
    this.#end({ error: new WorkerTimedOut(this.#cell.id, waitedFor, timeout) });
  }

  #end(failure: Failure | undefined): void {
    if (this.#state === "ended") return;
    const wasStarting = this.#state === "starting";
    const wasAtWork = this.kill(failure?.error);
    if (this.#onStopped) this.#onStopped(failure);
    else if (wasStarting) this.#ready.reject(failure?.error);
    else this.owner.crashed(this, failure?.error, wasAtWork);
  }
}
