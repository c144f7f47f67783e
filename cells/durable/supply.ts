/**
 * Keeps a durable cell's lanes supplied from its store, and takes the ends of their tasks back to it.
 *
 * This is the executor's half of a round. It ties the parts together: the backlog finds events, the state cache loads
 * their states, `Tasks` queues them, and the staging holds their outcomes until a commit has them.
 */
import type { StoredEvent } from "../../store/internal.ts";
import { StoreUnavailable } from "../../store/mod.ts";
import { Inactive } from "../api/errors.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Lanes } from "../work/lanes.ts";
import { Backlog } from "./backlog.ts";
import type { Batch } from "./batch.ts";
import { type Committer, settleAll } from "./committer.ts";
import { CrashGuard } from "./crash_guard.ts";
import { Membership, type Runner } from "./membership.ts";
import type { Outbox } from "./outbox.ts";
import type { Ending, Outcome, Slot } from "./outcome.ts";
import type { Shard } from "./shard.ts";
import type { Sharing } from "./sharing.ts";
import { Staging } from "./staging.ts";
import { StateCache } from "./state_cache.ts";
import { envelopeOf, readOrNothing } from "./stored_records.ts";
import type { Arrival, StoredTask } from "./stored_task.ts";
import { Tasks } from "./tasks.ts";

/** What the supply needs of the executor. */
export interface Consumer {
  readonly lanes: Lanes<StoredTask>;
  readonly running: number;
  readonly retrying: number;
  readonly isBusy: boolean;
  readonly isLoading: boolean;
  isRunning(id: string): boolean;
  isRunningOn(shard: Shard): boolean;
  abandonOn(shard: Shard): void;
  removeTask(task: StoredTask): void;
  /** Has a task that was just loaded wait for the rest of its pause. */
  resumePause(task: StoredTask, millis: number): void;
  update(): void;
  giveUp(error: Error): void;
}

export class Supply implements Runner {
  readonly membership: Membership;
  readonly states: StateCache;
  readonly guard: CrashGuard;
  readonly tasks: Tasks;
  readonly backlog: Backlog = new Backlog(this);
  readonly staging: Staging = new Staging(this);
  /** When each leaving shard was first seen, on `this.cell.network.timers.now`. */
  readonly #leavingSince = new WeakMap<Shard, number>();

  constructor(readonly cell: RunningCell, readonly settings: StoreSettings, readonly consumer: Consumer) {
    this.states = new StateCache(cell, settings);
    this.guard = new CrashGuard(cell, () => consumer.update());
    this.tasks = new Tasks(consumer.lanes, this.states, this.guard);
    this.membership = new Membership(cell, settings, this);
  }

  get committer(): Committer {
    return this.membership.committer;
  }

  get sharing(): Sharing {
    return this.membership.sharing;
  }

  get outbox(): Outbox {
    return this.membership.outbox;
  }

  get lanes(): Lanes<StoredTask> {
    return this.consumer.lanes;
  }

  get retrying(): number {
    return this.consumer.retrying;
  }

  get loadedBytes(): number {
    return this.tasks.bytes;
  }

  get isStarved(): boolean {
    return this.lanes.readyCount + this.consumer.running < this.cell.settings.work!.concurrency;
  }

  get isBusy(): boolean {
    return this.consumer.isBusy;
  }

  get isLoading(): boolean {
    return this.consumer.isLoading;
  }

  get isAwaited(): boolean {
    return this.cell.dispatcher.isDraining || !this.cell.mailbox.hasRoom;
  }

  get wantsRound(): boolean {
    if (this.staging.hasChanges || this.guard.hasChanges) return true;
    return this.isLoading && (this.backlog.wantsRead || this.sharing.nextDue <= this.committer.now);
  }

  isRunning(id: string): boolean {
    return this.consumer.isRunning(id);
  }

  update(): void {
    this.consumer.update();
  }

  giveUp(error: Error): void {
    this.consumer.giveUp(error);
  }

  async gain(shard: Shard): Promise<void> {
    const { session } = this.committer;
    const rows = await session.readOutbox(shard.queue);
    const hasInstance = this.settings.hasSharedState && shard.queue === this.sharing.home;
    if (hasInstance) await this.states.load(session, [[shard, null]]);
    this.outbox.recover(shard, rows);
    this.guard.watch(shard);
    if (hasInstance && this.cell.phase === "running") this.tasks.start(this.states.sole!);
  }

  /** An attempt that hangs holds a hand-over up for as long as it would a stop. */
  isDoneWith(shard: Shard): boolean {
    const since = this.#leavingSince.get(shard) ?? this.cell.network.timers.now;
    this.#leavingSince.set(shard, since);
    if (this.cell.network.timers.now - since > this.cell.network.settings.stopTimeout) this.consumer.abandonOn(shard);
    return !this.consumer.isRunningOn(shard) && !this.staging.holds(shard);
  }

  lose(shard: Shard): void {
    this.consumer.abandonOn(shard);
    this.staging.discard(shard);
    for (const task of this.lanes.list()) {
      if (task.shard !== shard) continue;
      this.consumer.removeTask(task);
      this.drop(task);
    }
    this.backlog.dropShard(shard);
    this.states.dropShard(shard);
  }

  /** Lets go of a task that is not to run here. It has left its lane. */
  drop(task: StoredTask): void {
    const { arrival } = task;
    this.tasks.release(task);
    if (arrival !== undefined && !arrival.acknowledger!.isOver) this.membership.arrivals.resend(arrival);
  }

  async read(isWriting: boolean): Promise<void> {
    const { backlog, states, sharing, committer: { session, now }, membership: { arrivals } } = this;
    states.trim(now);
    await this.staging.whenNeighboursJoined();
    if (!this.isLoading) return backlog.skip();
    const reading = backlog.read();
    await settleAll([reading, backlog.readDue(isWriting)]);
    const { events, apply } = await reading;
    if (this.settings.keyed !== undefined) {
      const asked = arrivals.requests.flatMap(({ key }) => {
        const shard = sharing.shardOf(sharing.queueFor(key));
        return shard === undefined ? [] : [[shard, key] as const];
      });
      await states.load(session, [...events.map(([shard, row]) => [shard, this.#keyOf(row)] as const), ...asked]);
    }
    if (!this.isLoading || (this.settings.keyed === undefined && states.sole === undefined)) return;
    apply((shard, row) => {
      const task = this.tasks.load(shard, row, this.#keyOf(row));
      if (row.due > now) this.consumer.resumePause(task, row.due - now);
    });
    if (sharing.isInboxClear && !this.committer.isFailing) arrivals.runRequests((arrival) => this.#runRequest(arrival));
    this.update();
  }

  hasTimersBefore(time: number): boolean {
    return this.backlog.hasTimersBefore(time);
  }

  writeDue(batch: Batch): void {
    this.backlog.writeDue(batch);
  }

  write(batch: Batch): void {
    this.guard.write(batch);
    this.staging.write(batch);
    batch.afterCommit(() => this.tasks.cancel(batch.cancelled));
  }

  /** The outcomes stay staged and may be committed yet, so their callers hear that the end is unknown. */
  takeFailure(error: unknown): void {
    if (error instanceof StoreUnavailable) return;
    const unknown = new StoreUnavailable(this.settings.driver.name, error);
    for (const { task } of this.staging.staged) task?.arrival?.acknowledger?.lost(this.cell, unknown);
  }

  replay(slot: Slot, tasks: ReadonlyArray<StoredTask>): void {
    this.states.reset(slot);
    for (const task of tasks.toReversed()) this.lanes.putBack(task);
  }

  settle(outcome: Outcome, isLost: boolean): void {
    const { task, ending } = outcome;
    if (!isLost) this.#countEmits(outcome);
    if (task === undefined) return;
    if (ending?.kind === "retry") {
      this.guard.end(task);
      if (ending.isParked && !isLost) this.backlog.markParked(task, ending.due);
    } else if (isLost) {
      this.drop(task);
    } else {
      this.tasks.release(task);
      if (ending !== undefined) this.#report(task, ending);
    }
  }

  /** Leaves the store, and gives up what was not stored by then. */
  async close(): Promise<void> {
    await this.membership.leave();
    this.staging.discard(undefined);
    this.membership.arrivals.discard(new Inactive("cell", this.cell.id));
  }

  /** An event that was stored before the cell had `keyed` has no key in its row. */
  #keyOf(row: StoredEvent): string | null {
    if (row.key !== null || this.settings.keyed === undefined) return row.key;
    try {
      return this.membership.keyOf(envelopeOf(readOrNothing(row.data), row.data));
    } catch {
      return null; // Its attempt fails.
    }
  }

  #runRequest(arrival: Arrival): boolean {
    const { sharing } = this;
    const shard = sharing.shardOf(sharing.queueFor(arrival.key));
    const slot = this.states.slotFor(arrival.key);
    if (shard === undefined || slot === undefined || !this.backlog.isCaughtUp(shard, arrival.key)) return false;
    if (this.hasTimersBefore(arrival.time)) return false;
    this.tasks.runRequest(shard, arrival, slot);
    return true;
  }

  #report(task: StoredTask, ending: Exclude<Ending, { kind: "retry" }>): void {
    const { cell, membership } = this;
    const { event, asker, claim } = ending;
    const request = asker && this.committer.replies.localOf(asker);
    if (request !== undefined) membership.awaited.delete(request);
    if (ending.kind === "dead") {
      return cell.deadLetter(ending.event, ending.reason, { attempts: task.failures, isForeign: true });
    }
    if (claim !== undefined) membership.records.countSettled();
    if (event !== undefined) cell.countProcessed(event);
  }

  #countEmits({ emits }: Outcome): void {
    if (emits === undefined) return;
    for (const { recipients } of emits) this.cell.subscriptions.countEmit(recipients);
  }
}
