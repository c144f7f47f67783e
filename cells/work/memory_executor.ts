/**
 * The executor of a cell whose events are in memory.
 *
 * This file owns the bounds and the overflow policies of such a cell. What must hold: every event that it is given
 * ends as processed or as a dead letter, once.
 */
import { LinkedQueue, type QueueNode } from "../../loop/internal.ts";
import { isLibraryBehavior } from "../api/builtin.ts";
import type { EmitError } from "../api/environment.ts";
import { MailboxFull, RequestExpired } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { AnyContext } from "../api/settings.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Executor, OpenEvent } from "../kernel/executor.ts";
import { OVERSHOOT } from "../kernel/mailbox.ts";
import type { SystemTask } from "../kernel/system_queue.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { IdRecord } from "../messaging/seen_ids.ts";
import { nextSerial } from "../messaging/serials.ts";
import { Attempt } from "./attempt.ts";
import { BaseExecutor } from "./base_executor.ts";
import { FollowingContext } from "./following_context.ts";
import { Task } from "./lanes.ts";
import { Limiter } from "./limiter.ts";

/** An event, or else the call of a timer. */
class MemoryTask extends Task<MemoryTask> {
  call: SystemTask | undefined;
  /** When it came, on the monotonic clock. */
  since = 0;
  readonly serial = nextSerial();
  /** Set on a scheduled event until its turn, when it counts as accepted. */
  claim: (() => boolean) | undefined;
  /** Its place among the events that have not begun, if the oldest of those may be dropped. */
  arrival: QueueNode<MemoryTask> | undefined;

  constructor(key: string | undefined, readonly event: Envelope | undefined) {
    super(key);
    if (event?.hasNoMetadata === false) this.priority = event.priority;
  }

  /** Whether it is an event that has been counted as accepted. */
  get isAccepted(): boolean {
    return this.event !== undefined && this.claim === undefined;
  }
}

class MemoryAttempt extends Attempt {
  constructor(cell: RunningCell, parent: BaseContext, readonly task: MemoryTask) {
    super(cell, parent, task.key, task.failures + 1);
  }
}

export class MemoryExecutor extends BaseExecutor<MemoryTask, MemoryAttempt> {
  readonly records = undefined;
  /** How many of the waiting tasks are timer calls, or scheduled events that are not accepted yet. */
  #uncounted = 0;
  readonly #arrivals = this.cell.settings.overflow === "dropOldest" ? new LinkedQueue<MemoryTask>() : undefined;
  /** Once the cell is stopping, the time on the timers' clock after which no attempt can begin. */
  #stopsAt = Infinity;
  /** The event that `objectTo` has last passed, and its key, so that the user's function is called once for it. */
  #checked: Envelope | undefined;
  #checkedKey: string | undefined;
  readonly #limiter = this.work.bucketsOf && new Limiter(this.lanes, this.cell.network.timers, () => this.update());

  get depth(): number {
    return this.lanes.size - this.#uncounted;
  }

  get hasRoom(): boolean {
    return this.depth < this.cell.settings.capacity;
  }

  protected get hasWork(): boolean {
    return this.lanes.size > 0 || this.running > 0;
  }

  countAccepted(given: number): number {
    return given;
  }

  fullError(): MailboxFull {
    return new MailboxFull(this.cell.id, this.cell.settings.capacity);
  }

  objectTo(event: Envelope, later = false): EmitError | undefined {
    if (this.work.keyOf === undefined || (event.isRequest && !event.acknowledger!.keepsResult)) return undefined;
    try {
      this.#checkedKey = this.#keyOf(event);
    } catch (error) {
      return error as EmitError; // The key is read so that it throws `InvalidOption` alone.
    }
    this.#checked = later ? undefined : event;
    return later ? undefined : this.#keyOverflow(this.#checkedKey);
  }

  accept(event: Envelope): boolean {
    const { cell } = this;
    const { capacity, overflow } = cell.settings;
    const task = this.#taskFor(event);
    if (task === undefined) return true;
    const keyOverflow = this.#keyOverflow(task.key);
    if (keyOverflow !== undefined) {
      cell.deadLetter(event, keyOverflow);
    } else if (this.hasRoom || (overflow === "wait" && this.depth < capacity + OVERSHOOT)) {
      this.#add(task);
    } else if (overflow === "wait") {
      cell.deadLetter(event, new MailboxFull(cell.id, capacity + OVERSHOOT));
      return false;
    } else {
      this.#shed(task);
    }
    return true;
  }

  force(event: Envelope): void {
    const task = this.#taskFor(event);
    if (task !== undefined) this.#add(task);
  }

  addCall(call: SystemTask, key: string | undefined): void {
    const task = new MemoryTask(key, undefined);
    task.call = call;
    this.#add(task);
  }

  addScheduled(event: Envelope, claim: () => boolean): void {
    let key: string | undefined;
    try {
      key = this.#keyOf(event);
    } catch {
      // It was scheduled outside any event, and has no key of its own, so it runs beside the keys.
    }
    const task = new MemoryTask(key, event);
    task.claim = claim;
    this.#add(task);
  }

  contextForInit(plain: AnyContext): AnyContext {
    // A built-in behavior takes the context of each call, and keeps that of `init` for what belongs to no key.
    if (isLibraryBehavior(this.cell.behavior)) return plain;
    const twin = plain as BaseContext; // The cell makes it.
    this.trackAttempts();
    return new FollowingContext(twin, () => this.callingAttempt ?? twin);
  }

  /** A retry that could not begin before the stop runs out of time would only hold the stop up. */
  beginStop(): void {
    if (this.#stopsAt !== Infinity) return;
    const { timers, settings } = this.cell.network;
    this.#stopsAt = timers.now + settings.stopTimeout;
    if (this.retrying === 0) return;
    for (const task of this.lanes.list()) {
      const { wait } = task;
      if (wait?.timer === undefined || wait.timer.due < this.#stopsAt) continue;
      this.removeTask(task);
      this.cutOff(task, wait.reason);
    }
    this.update();
  }

  override snapshot(): ReturnType<Executor["snapshot"]> {
    const tasks = [...this.lanes.heads(), ...this.attempts.map(({ task }) => task)];
    const since = tasks.reduce((least, task) => task.event ? Math.min(least, task.since) : least, Infinity);
    return {
      ...super.snapshot(),
      ...(since < Infinity && { oldestAge: Math.round(this.cell.network.timers.now - since) }),
    };
  }

  /** The schedules have the events that are due and have not had their turn. */
  openEvents(): OpenEvent[] {
    const { clock, timers } = this.cell.network;
    const offset = clock.currentTimeMillisUnsafe() - timers.now;
    const running = new Map(this.attempts.map((attempt) => [attempt.task, attempt]));
    return [...running.keys(), ...this.lanes.list()].filter((task) => task.isAccepted).map((task) => {
      const { key, serial, failures, wait } = task;
      const attempt = running.get(task);
      return {
        event: task.event!,
        key,
        serial,
        createdAt: Math.round(offset + task.since),
        error: wait?.reason,
        state: attempt ? "running" : wait && !wait.isLimited ? "retrying" : "waiting",
        attempts: failures + (attempt ? 1 : 0),
        dueAt: wait?.timer && Math.round(offset + wait.timer.due),
        runNow: wait?.timer && (() => this.endPause(task)),
        withdraw: (reason) => {
          if (attempt) this.abandonAttempt(attempt, reason);
          this.removeTask(task);
          task.arrival?.remove();
          this.mailbox.uncount();
        },
      };
    });
  }

  override removeTask(task: MemoryTask): void {
    this.#limiter?.release(task);
    super.removeTask(task);
  }

  protected mayStart(): boolean {
    return this.cell.cold!.hold === undefined;
  }

  protected begin(task: MemoryTask): MemoryAttempt | undefined {
    const { cell } = this;
    const { event, claim } = task;
    task.arrival?.remove();
    if (!task.isAccepted) this.#uncounted--;
    if (claim !== undefined) {
      if (!claim()) return undefined;
      task.claim = undefined;
      this.mailbox.countBypass();
    }
    if (this.work.dropExpired && event?.acknowledger?.isExpired) {
      cell.deadLetter(event, new RequestExpired(cell.id, event.topic), { attempts: task.failures });
      return void this.#limiter?.release(task);
    }
    if (this.#limiter !== undefined && event !== undefined && !this.#getsPermits(task)) return undefined;
    const record = event?.acknowledger;
    if (record instanceof IdRecord && record.owner.cell === cell) {
      Object.assign(record, { attempts: task.failures + 1, outcome: undefined });
    }
    return new MemoryAttempt(cell, this.context, task);
  }

  protected call(attempt: MemoryAttempt): unknown {
    const { event, call } = attempt.task;
    if (event === undefined) return call!();
    return attempt.process(this.cell.behavior, attempt.receive(event, this.work.timeout !== Infinity));
  }

  protected succeeded({ task, task: { event } }: MemoryAttempt): void {
    this.#limiter?.release(task);
    if (event !== undefined) this.cell.countProcessed(event);
  }

  protected failed({ task, attempt }: MemoryAttempt): void {
    // One that a stop has cut off may have had its effects, so its dead letter counts it too.
    task.failures = attempt;
    this.#limiter?.release(task);
    if (task.event === undefined) this.#uncounted++;
  }

  protected allowsRetry({ event }: MemoryTask, pause: number): boolean {
    return event !== undefined && this.cell.network.timers.now + pause < this.#stopsAt;
  }

  protected exhausted({ event, failures }: MemoryTask, reason: unknown): void {
    const { cell } = this;
    if (event !== undefined) return cell.deadLetter(event, reason, { attempts: failures });
    this.#uncounted--;
    cell.countTimerFailure();
    cell.network.log.warn(() => `Cell "${cell.id}" failed between events`, reason);
  }

  /** The schedules report those of their events that are cut off. */
  protected cutOff(task: MemoryTask, reason: unknown): void {
    task.arrival?.remove();
    if (task.isAccepted) this.cell.leaveUndone(task.event!, reason, task.failures);
    else this.#uncounted--;
  }

  #getsPermits(task: MemoryTask): boolean {
    try {
      return this.#limiter!.admit(task, this.work.bucketsOf!(task.event!));
    } catch (error) {
      this.#limiter!.release(task);
      this.cell.deadLetter(task.event!, error, { attempts: task.failures });
      return false;
    }
  }

  #keyOf(event: Envelope): string | undefined {
    return event.key ?? this.work.keyOf?.(event);
  }

  /** Returns nothing for an event whose key cannot be read, which is then a dead letter. */
  #taskFor(event: Envelope): MemoryTask | undefined {
    const isChecked = this.#checked === event;
    this.#checked = undefined;
    try {
      return new MemoryTask(isChecked ? this.#checkedKey : this.#keyOf(event), event);
    } catch (error) {
      this.cell.deadLetter(event, error);
      return undefined;
    }
  }

  #keyOverflow(key: string | undefined): MailboxFull | undefined {
    const { keyCapacity } = this.work;
    if (key === undefined || this.lanes.size < keyCapacity || this.lanes.sizeOf(key) < keyCapacity) return undefined;
    return new MailboxFull(this.cell.id, keyCapacity, "keyCapacity");
  }

  #add(task: MemoryTask): void {
    if (task.isAccepted) task.arrival = this.#arrivals?.push(task);
    else this.#uncounted++;
    task.since = this.cell.dispatcher.sliceTime;
    this.lanes.add(task);
    this.update();
  }

  /** Drops the oldest event that has not begun, if the policy says so and there is one, and else the new one. */
  #shed(task: MemoryTask): void {
    const oldest = this.#arrivals?.shift();
    if (oldest !== undefined) {
      this.removeTask(oldest);
      this.#add(task);
    }
    const cold = this.cell.ensureCold();
    cold.overflowError ??= this.fullError();
    this.cell.deadLetter((oldest ?? task).event!, cold.overflowError);
  }
}
