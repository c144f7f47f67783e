/**
 * A durable cell's part in the rounds of its store: joining, each round's reads and writes, and leaving.
 *
 * It owns what the cell knows of the store: its queues, its counts and what is on its way in and out. The executor owns
 * what runs. The committer calls the members of `Member`, and other cells of the store those of `Neighbour`.
 */
import type { CellStatus, CommitResult, Usage } from "../../store/internal.ts";
import { StoreLocked } from "../../store/mod.ts";
import { NotDurable } from "../api/errors.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { Arrivals } from "./arrivals.ts";
import type { Batch, NewEvent } from "./batch.ts";
import { Committer, type Member, settleAll } from "./committer.ts";
import { encodeName } from "./formats.ts";
import { Outbox } from "./outbox.ts";
import type { Neighbour } from "./outcome.ts";
import { type ShardOwner, Sharing } from "./sharing.ts";
import { deadRowOf, envelopeOf, readOrNothing, Records } from "./stored_records.ts";

/** What a membership needs of the executor. */
export interface Runner extends ShardOwner {
  readonly isBusy: boolean;
  readonly wantsRound: boolean;
  /** Whether it loads and starts events. */
  readonly isLoading: boolean;
  /** Whether it has a mailbox whose senders, or a `drain`, wait for the store's counts to go down. */
  readonly isAwaited: boolean;
  /** Loads events, and takes the requests that need not be stored. */
  read(isWriting: boolean): Promise<void>;
  /** Whether timers that were due by this time may be left over after this round, and must not be overtaken. */
  hasTimersBefore(time: number): boolean;
  writeDue(batch: Batch): void;
  write(batch: Batch): void;
  /** Tells the callers who wait for a commit that it is held up. */
  takeFailure(error: unknown): void;
  isRunning(id: string): boolean;
  update(): void;
  /** Ends the cell, which cannot go on. */
  giveUp(error: Error): void;
}

const NOTHING: Usage = { events: 0, timers: 0, bytes: 0, deadLetters: 0 };

export class Membership implements Member, Neighbour {
  usage: Usage = NOTHING;
  readonly committer: Committer;
  readonly arrivals: Arrivals = new Arrivals(this);
  readonly outbox: Outbox;
  readonly records: Records = new Records(this);
  /** The requests of this process that are stored, and have not been handled. */
  readonly awaited: Set<Acknowledger> = new Set();
  #sharing: Sharing | undefined;
  #joining: Promise<Sharing> | undefined;
  #hasLeft = false;

  constructor(readonly cell: RunningCell, readonly settings: StoreSettings, readonly runner: Runner) {
    this.committer = Committer.for(cell.network, settings.driver, this);
    this.outbox = new Outbox(cell, this.committer, () => runner.update());
  }

  get isJoined(): boolean {
    return this.#sharing !== undefined;
  }

  get hasLeft(): boolean {
    return this.#hasLeft;
  }

  /** It exists once the cell has joined. */
  get sharing(): Sharing {
    return this.#sharing!;
  }

  get number(): number | undefined {
    return this.#sharing?.stored.cell;
  }

  get nextDue(): number {
    return this.isJoined && this.runner.isLoading ? this.sharing.nextDue : Infinity;
  }

  get isBusy(): boolean {
    return this.runner.isBusy;
  }

  get wantsRound(): boolean {
    if (!this.isJoined) return false;
    return this.arrivals.size > 0 || this.outbox.hasChanges || this.runner.wantsRound;
  }

  get wantsNews(): boolean {
    return this.isJoined && (this.sharing.isUnsettled || (this.usage.events > 0 && this.runner.isAwaited));
  }

  whenJoined(): Promise<Sharing> {
    this.#joining ??= this.#join().catch((error) => {
      this.#joining = undefined;
      throw error;
    });
    return this.#joining;
  }

  /** Resolves after a round that has polled. */
  refresh(): Promise<void> {
    this.committer.pollSoon();
    return this.committer.nextRound();
  }

  keyOf(event: Envelope): string | null {
    const key = this.cell.settings.work!.keyOf?.(event);
    if (key !== undefined) return encodeName("key(event)", key);
    if (this.settings.keyed === undefined) return null;
    throw new NotDurable(
      this.cell.id,
      `take "${event.topic}" for all its keys at once`,
      "They may be on other machines",
    );
  }

  isRunning(id: string): boolean {
    return this.runner.isRunning(id);
  }

  awaitStored(request: Acknowledger): void {
    if (request.isOver) return;
    this.awaited.add(request);
    request.whenOver(() => {
      if (this.awaited.delete(request)) this.runner.update();
    });
  }

  async takeStatus(status: CellStatus): Promise<void> {
    this.usage = status.usage;
    await this.sharing.follow(status);
  }

  async read(isWriting: boolean): Promise<void> {
    if (this.committer.isShared) await this.sharing.handOver();
    // Ids can be removed again later, but a disk that is full must not keep events from being refused or ended.
    await this.records.prune(this.sharing).catch(() => {});
    // The first takes its arrivals before it waits, so the second sees the requests among them.
    await settleAll([this.arrivals.read(), this.runner.read(isWriting)]);
  }

  writeDue(batch: Batch): void {
    if (!this.#hasLeft) this.runner.writeDue(batch);
  }

  write(batch: Batch): void {
    if (this.#hasLeft) return;
    this.runner.write(batch);
    if (!this.runner.hasTimersBefore(this.arrivals.oldestTime)) this.arrivals.write(batch);
    this.outbox.write(batch);
  }

  writeEmitted(batch: Batch, event: NewEvent): void {
    this.sharing.write(batch, this.sharing.queueFor(event.key), event);
    // A new cell of the same id may have started meanwhile, and only a poll tells it.
    if (this.#hasLeft) batch.afterCommit(() => this.committer.pollSoon());
  }

  writeDead(batch: Batch, event: NewEvent, reason: unknown): void {
    const read = readOrNothing(event.data);
    batch.changes.addDead.push({ ...deadRowOf(event, read, reason, 0, batch.now), queue: this.sharing.home });
    batch.afterCommit(() => this.cell.deadLetter(envelopeOf(read, event.data), reason, { isForeign: true }));
  }

  takeCommit(result: CommitResult): void {
    if (result.outcome === "committed") this.usage = result.usage.get(this.number!) ?? this.usage;
    else this.sharing.expectDue(0);
    if (result.outcome === "fenced") this.sharing.drop(result.queues);
  }

  takeFailure(error: unknown): boolean {
    if (!this.isJoined) return false;
    // The timers that the round has read are still where they were.
    this.sharing.expectDue(0);
    this.runner.takeFailure(error);
    if (error instanceof StoreLocked) this.runner.giveUp(error);
    return this.arrivals.refuse(error);
  }

  update(): void {
    this.runner.update();
  }

  /** Gives up the queues, and the store if no other cell has it. What is not committed by now is left as it was. */
  async leave(): Promise<void> {
    this.#hasLeft = true;
    this.outbox.close();
    await this.committer.leave(this, async () => {
      const sharing = await this.#joining?.catch(() => undefined);
      await sharing?.leave();
    });
    this.usage = NOTHING;
  }

  async #join(): Promise<Sharing> {
    const { cell, committer, settings } = this;
    const { keyOf, concurrency } = cell.settings.work!;
    const name = encodeName("id", cell.id);
    await committer.open();
    const stored = await committer.session.join(name);
    const isSpread = !settings.hasSharedState && (keyOf !== undefined || concurrency > 1);
    this.#sharing = new Sharing(committer, stored, isSpread, this.runner);
    return this.#sharing;
  }
}
