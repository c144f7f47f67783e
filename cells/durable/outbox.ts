/**
 * What a durable cell has emitted to cells outside its store.
 *
 * Each such event is written with the commit of the attempt that emitted it, delivered after that commit, and removed
 * once every recipient has ended it. What must hold: a row outlives every delivery that a stop or a kill cuts off.
 */
import * as Exit from "effect/Exit";
import { backgroundTimeout, spanNamedBy } from "../../loop/internal.ts";
import type { OutboxRow } from "../../store/internal.ts";
import { CellTimeout, Stopping } from "../api/errors.ts";
import { type Acknowledger, Envelope } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Batch } from "./batch.ts";
import type { Committer } from "./committer.ts";
import { copyAnswer, decodeEvent, decodeRecipients, type ReplyAddress, withRecipients } from "./formats.ts";
import type { Answer } from "./replies.ts";
import type { Shard } from "./shard.ts";

/** With this many deliveries under way, the cell starts no more events. */
const MOST_IN_FLIGHT = 1024;

/** How often it looks for the recipients of what is left over: at first, and once it has warned that they are missing. */
const SEARCH_INTERVAL = 20;
const SLOW_SEARCH_INTERVAL = 1000;
const WARN_AFTER = 60_000;

/** One row, until it is removed. */
interface Entry {
  /** What was emitted between events has no row. */
  readonly shard: Shard | undefined;
  readonly seq: number;
  readonly data: string;
  /** How many recipients have not ended it. */
  owed: number;
}

export class Outbox {
  #inFlight = 0;
  #ended: Entry[] = [];
  #answers: Answer[] = [];
  /** What an earlier owner or a stopped recipient has left, by the id of a recipient that is not there yet. */
  readonly #leftOver = new Map<string, Entry[]>();
  #cancelSearch: (() => void) | undefined;
  #isClosed = false;

  constructor(readonly cell: RunningCell, readonly committer: Committer, readonly onChange: () => void) {}

  get isFull(): boolean {
    return this.#inFlight >= MOST_IN_FLIGHT;
  }

  /** Whether it has something for the next commit. */
  get hasChanges(): boolean {
    return this.#ended.length > 0 || this.#answers.length > 0;
  }

  /** Adds an emitted event to a commit. */
  add(batch: Batch, shard: Shard | undefined, data: string, recipients: ReadonlyArray<RunningCell>): void {
    const entry = { shard, seq: shard?.nextSeq() ?? 0, data, owed: recipients.length };
    if (shard !== undefined) {
      const row = withRecipients(data, recipients.map(({ id }) => this.#lastingId(id)));
      batch.changes.addOutbox.push({ queue: shard.queue, seq: entry.seq, data: row });
    }
    batch.afterCommit(() => {
      this.deliverLeftOver();
      for (const recipient of recipients) this.#deliver(entry, recipient);
    });
  }

  /** Adds the removals and the answers to a commit. */
  write(batch: Batch): void {
    const [ended, answers] = [this.#ended.length, this.#answers.length];
    if (ended + answers === 0) return;
    for (const { shard, seq } of this.#ended) {
      if (shard!.state === "lost") continue;
      batch.lease(shard!);
      batch.changes.removeOutbox.push({ queue: shard!.queue, seq });
    }
    for (const answer of this.#answers) this.committer.replies.write(batch, answer);
    batch.afterCommit(() => {
      this.#ended = this.#ended.slice(ended);
      this.#answers = this.#answers.slice(answers);
    });
  }

  /** Takes over the rows that a shard's last owner has left. It throws if one cannot be read. */
  recover(shard: Shard, rows: ReadonlyArray<OutboxRow>): void {
    const recipients = rows.map(({ data }) => decodeEvent(data) && decodeRecipients(data));
    for (const [index, { seq, data }] of rows.entries()) {
      const entry = { shard, seq, data, owed: recipients[index].length };
      for (const id of recipients[index]) this.#keepFor(id, entry);
    }
  }

  /** Delivers what was left over to those of its recipients that are there now. */
  deliverLeftOver(): void {
    if (this.#leftOver.size === 0 || this.#isClosed) return;
    const { network, subscriptions } = this.cell;
    const subscribers = subscriptions.all.map(({ mailbox }) => mailbox.cell);
    for (const [id, entries] of this.#leftOver) {
      const recipient = network.find(id) ?? subscribers.find((cell) => this.#lastingId(cell.id) === id);
      if (!recipient?.mailbox.isOpen) continue;
      this.#leftOver.delete(id);
      for (const entry of entries) if (entry.shard!.state !== "lost") this.#deliver(entry, recipient);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#cancelSearch?.();
  }

  /** A recipient has ended an event, or with `isCutOff`, has been stopped before it could. */
  settle(entry: Entry, { id, network }: RunningCell, isCutOff: boolean): void {
    const isRunning = network.closedError === undefined;
    // A reader that leaves wants no more, and the next one has not asked for its events.
    const hasLeft = isRunning && this.#lastingId(id) !== id;
    this.#inFlight--;
    if (!isCutOff || hasLeft) {
      entry.owed--;
      if (entry.owed === 0 && entry.shard !== undefined) this.#ended.push(entry);
    } else if (isRunning && entry.shard !== undefined) {
      this.#keepFor(id, entry);
    }
    this.onChange();
  }

  /** A recipient has answered a request that was passed on to it. */
  answer(to: ReplyAddress, outcome: Exit.Exit<unknown, unknown>): void {
    const local = this.committer.replies.localOf(to);
    if (local !== undefined) return local.answer(outcome);
    this.#answers.push({ to, outcome: outcome._tag === "Success" ? Exit.succeed(copyAnswer(outcome.value)) : outcome });
    this.onChange();
  }

  /** A reader of `listen` has a new number each time, so any reader of the cell stands in for it. */
  #lastingId(id: string): string {
    const reader = `${this.cell.id}→reader`;
    return id.startsWith(reader) ? reader : id;
  }

  #keepFor(id: string, entry: Entry): void {
    const entries = this.#leftOver.get(id) ?? [];
    entries.push(entry);
    this.#leftOver.set(id, entries);
    if (entries.length === 1) this.#search(performance.now() + WARN_AFTER);
  }

  /** `warnAt` is on `performance.now()`, and is missing once the warning has been given. */
  #search(warnAt: number | undefined): void {
    this.#cancelSearch?.();
    if (this.#isClosed) return;
    this.#cancelSearch = backgroundTimeout(warnAt === undefined ? SLOW_SEARCH_INTERVAL : SEARCH_INTERVAL, () => {
      this.deliverLeftOver();
      if (this.#leftOver.size === 0) return;
      if (warnAt === undefined || performance.now() < warnAt) return this.#search(warnAt);
      const missing = new Error(`There is no cell ${[...this.#leftOver.keys()].map((id) => `"${id}"`).join(", ")}`);
      this.cell.network.log.warn(
        () => `Cell "${this.cell.id}" keeps events that a subscriber has not handled`,
        missing,
      );
      this.#search(undefined);
    });
  }

  #deliver(entry: Entry, recipient: RunningCell): void {
    const { id, topic, payload, trace, reply } = decodeEvent(entry.data);
    const delivery = new Delivery(this, entry, recipient, reply);
    const event = new Envelope(topic, payload, undefined, delivery, spanNamedBy(trace), id);
    this.#inFlight++;
    // It is committed, so it must not fail at the hard limit. The full mailbox holds the cell up instead.
    if (recipient.mailbox.isFull) recipient.mailbox.force(event);
    else recipient.mailbox.deliver(event);
  }
}

/** One event on its way to one recipient. */
class Delivery extends ReplySlot implements Acknowledger {
  #isSettled = false;

  constructor(
    readonly outbox: Outbox,
    readonly entry: Entry,
    readonly recipient: RunningCell,
    readonly reply: ReplyAddress | undefined,
  ) {
    super();
  }

  get isRequest(): boolean {
    return this.reply !== undefined;
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (this.isOver || this.reply === undefined) return;
    this.outbox.answer(this.reply, outcome);
    this.end();
  }

  handled(cell: object): void {
    this.#settle(cell, false);
  }

  lost(cell: object, reason: unknown): void {
    const isStop = reason instanceof CellTimeout ? reason.waitedFor === "stop" : reason instanceof Stopping;
    const { recipient: { mailbox, network } } = this;
    this.answer(Exit.fail(reason));
    this.#settle(
      cell,
      isStop || !mailbox.isOpen || (network.closedError !== undefined && mailbox.cell.executor !== undefined),
    );
  }

  #settle(cell: object, isCutOff: boolean): void {
    if (cell !== this.recipient || this.#isSettled) return;
    this.#isSettled = true;
    this.outbox.settle(this.entry, this.recipient, isCutOff);
  }
}
