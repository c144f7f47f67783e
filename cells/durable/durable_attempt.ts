import { Context, Scope } from "../../loop/effect.ts";
import type { Failure } from "../../loop/internal.ts";
import { TooLarge, type ValueCodec } from "../../store/internal.ts";
import { type AlarmContext, isBuiltIn } from "../api/builtin.ts";
import type { Delivery } from "../api/delivery.ts";
import type { Due } from "../api/due.ts";
import { InvalidWorkflow, NotDurable } from "../api/errors.ts";
import { Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import { RunningCell } from "../kernel/cell.ts";
import type { Subscription } from "../kernel/subscriptions.ts";
import { Attempt } from "../work/attempt.ts";
import type { DurableExecutor } from "./durable_executor.ts";
import * as Formats from "./formats.ts";
import type { Instance } from "./instance.ts";
import type { Entry } from "./journal.ts";
import { type Emit, Outcome, type StoredTask } from "./outcome.ts";
import { type Asker, KeptResult, StoredRequest } from "./replies.ts";
import { refuseScene, timeOf } from "./rows.ts";
import { forSchema } from "./schemas.ts";

/** All that one attempt emits, schedules and saves is committed with it, so it cannot be let out bit by bit. */
const LARGEST_OUTPUT = 128 * 2 ** 20;
const LARGEST_OUTCOME = 192 * 2 ** 20;

/** An attempt of a durable cell. Nothing that it does takes effect: it all goes into its `outcome`. */
export class DurableAttempt extends Attempt implements AlarmContext {
  readonly outcome: Outcome;
  /** What its event's row says. It is missing for a task that only starts the instance, and after the attempt. */
  data: Formats.EventData | undefined;
  /** Whether its instance is made in it, and so ends with it if it fails. */
  hasStartedInstance = false;
  /** What it has answered, encoded, if its event has an id. */
  result: string | undefined;
  readonly #executor: DurableExecutor;
  /** The time that the behavior has read. One with a journal sees no other, so that its call can be made again. */
  #now: number | undefined;
  /** How many emits came before the behavior was given the event. */
  #emitsBefore = 0;

  constructor(executor: DurableExecutor, readonly task: StoredTask, readonly instance: Instance) {
    super(executor.cell, executor.context, task.key, task.failures + 1);
    this.#executor = executor;
    this.outcome = new Outcome(task);
  }

  /** Who waits for an answer, if its event is a request. */
  get asker(): Asker | undefined {
    return this.task.request ?? this.data?.reply;
  }

  /** The encoding for what it reads. The requests in that are answered through this attempt, or a later one. */
  get values(): ValueCodec {
    const { replies } = this.#executor.worker;
    return Formats.codecOf({ at: (address) => this.#requestOf(address), addressOf: (it) => replies.addressOf(it) });
  }

  /** The attempt whose outcome takes what is done through this context: itself, or one that a kept context is used in. */
  get current(): DurableAttempt | undefined {
    if (this.isRunning) return this;
    // Only the one instance of a behavior without a state can have several attempts at once.
    const isStateless = this.instance.slot === this.#executor.worker.states.stateless;
    const attempt = isStateless ? this.#executor.callingAttempt : this.instance.attempt;
    return attempt?.isRunning && attempt instanceof DurableAttempt ? attempt : undefined;
  }

  override get now(): number {
    const { now } = this.#executor.worker.committer;
    return this.isRunning && this.instance.isJournaled ? this.#now ??= now : now;
  }

  override get services(): Context.Context<never> {
    return Context.add(super.services, Scope.Scope, this.instance.scope);
  }

  /** Nothing leaves before the commit, so there is no room to wait for. */
  override get hasRoom(): boolean {
    return true;
  }

  override roomFor(): undefined {
    return undefined;
  }

  /** Makes the event for the behavior. */
  open(data: Formats.EventData): Envelope {
    const { asker } = this;
    const acknowledger = this.task.row!.id !== null
      ? new KeptResult(asker !== undefined, this)
      : asker && this.#requestOf(asker);
    return this.receive(Formats.envelopeOf(data, acknowledger), false);
  }

  /** The behavior is about to be given the event. */
  beginCall(): void {
    this.#emitsBefore = this.outcome.emits?.length ?? 0;
  }

  /** Adds the instance's state to the outcome. It throws what `save` does, and `CannotEncode`. */
  saveState(): void {
    const { outcome, data, instance } = this;
    // An alarm that sets no other has most likely emptied the state, which a snapshot then removes.
    const isLast = data?.isAlarm && !outcome.timers?.some((timer) => timer.data !== undefined);
    const call: Entry | undefined = data === undefined || isLast || instance.slot.parts.length === 0 ? undefined : {
      event: data.isAlarm ? undefined : this.currentEvent,
      now: this.now,
      emits: (outcome.emits?.length ?? 0) - this.#emitsBefore,
    };
    const state = instance.save(this.#executor.worker.replies.values, this, call, outcome.size);
    if (state === undefined) return;
    const text = state.parts?.texts[0] ?? state.data ?? "";
    outcome.size += text.length < 2 ** 16 ? text.length : Formats.sizeOf(text);
    if (outcome.size > LARGEST_OUTCOME) throw new TooLarge("the state and output of one event", LARGEST_OUTCOME);
    outcome.state = state;
  }

  override finish(failure: Failure | undefined): void {
    super.finish(failure);
    this.data = undefined;
    if (this.instance.attempt === this) this.instance.attempt = undefined;
  }

  override setTimer(): never {
    throw new NotDurable(this.id, "call after or every, as a function cannot be stored", "Use context.schedule");
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    const { cell, settings, worker: { replies } } = this.#executor;
    refuseScene(cell.id, event);
    const sent = to === undefined && settings.keyed?.withKey
      ? new Envelope(
        event.topic,
        { key: Formats.decodeName(this.key!), value: event.payload },
        undefined,
        undefined,
        event.span,
      )
      : event;
    // A built-in behavior can emit all that it can hold.
    const limit = isBuiltIn(this.instance.behavior ?? {}) ? Formats.LARGEST_STATE : undefined;
    const plain = Formats.encodeEvent(replies.values, sent, event.knownId ?? Formats.newId(), limit);
    const data = event.isRequest ? Formats.withReply(plain, replies.addressOf(event.acknowledger!)) : plain;
    const links = cell.subscriptions.all;
    const emits = to === undefined
      ? links.filter(({ topics }) => topics?.has(event.topic) ?? true).map((link) =>
        this.#emit(sent, data, link.mailbox.cell, link)
      )
      : [this.#send(sent, data, to)];
    this.#record(emits.reduce((sum, { size }) => sum + size, 0), (outcome) => (outcome.emits ??= []).push(emits));
  }

  /** Sends the event of a `call`, and returns its cell's id and its own. It does nothing if that cell is not in the store. */
  sendChild(event: Envelope, to: CellRef, delivery: Delivery | undefined): [cell: string, id: string] | undefined {
    const { cell: { network }, settings, worker: { name, replies, committer } } = this.#executor;
    const target = network.find(to);
    const isInStore = target === undefined
      ? committer.poller.cells.has(JSON.stringify(RunningCell.is(to) ? to.id : to))
      : target.settings.work?.store?.driver.identity === settings.driver.identity;
    if (!isInStore) return undefined;
    const [id, parent] = [Formats.newId(), [name, this.task.row!.serial] as const];
    const plain = Formats.withField(Formats.encodeEvent(replies.values, event, id), "parent", JSON.stringify(parent));
    const emit = this.#send(event.with({ id }), Formats.withReply(plain, replies.nowhere), to);
    if (emit.to === name && emit.key !== null && emit.key === this.task.key) {
      throw new InvalidWorkflow(
        this.#executor.cell.id,
        `calls itself under its own key ${emit.key}, and would wait for ever`,
      );
    }
    const due = delivery?.due && timeOf(delivery.due, this.now);
    const child = { id: JSON.stringify(id), parent, priority: delivery?.priority, due };
    this.#record(emit.size, (outcome) => (outcome.emits ??= []).push([{ ...emit, child }]));
    return [Formats.decodeName(emit.to), id];
  }

  override setSchedule(event: Envelope, due: Due, name: string | undefined): void {
    const { cell, worker: { replies: { values } } } = this.#executor;
    refuseScene(cell.id, event);
    const data = forSchema(cell, event, Formats.encodeEvent(values, event, Formats.newId()));
    this.#changeTimer(name === undefined ? undefined : Formats.encodeName("id", name), data, timeOf(due, this.now));
  }

  override cancelSchedule(name: string): void {
    this.#changeTimer(Formats.encodeName("id", name));
  }

  setAlarm(time: number | undefined): void {
    if (time === undefined) this.#changeTimer(Formats.ALARM);
    else this.#changeTimer(Formats.ALARM, Formats.encodeAlarm(), timeOf({ at: time }, 0));
  }

  #requestOf(asker: Asker): StoredRequest {
    return new StoredRequest(asker, this.#executor.worker.replies, (answer) => {
      this.#record(0, (outcome) => (outcome.answers ??= []).push(answer));
    });
  }

  /** Adds to the outcome that is open. Between events that is one of its own, and after a failure there is none. */
  #record(size: number, change: (outcome: Outcome) => void): void {
    if (this.isAbandoned || this.instance.isEnded) return;
    const outcome = this.current?.outcome ?? new Outcome();
    if (outcome.size + size > LARGEST_OUTPUT) throw new TooLarge("the output of one event", LARGEST_OUTPUT);
    outcome.size += size;
    change(outcome);
    if (outcome.task !== undefined) return;
    this.#executor.worker.stage(outcome);
    this.#executor.update();
  }

  #changeTimer(name: string | undefined, plain?: string, due?: number): void {
    const { work, settings } = this.#executor;
    // An alarm belongs to an instance, which has a key only under `keyed`.
    const key = name !== Formats.ALARM || settings.keyed !== undefined ? (this.current ?? this).key ?? null : null;
    const data = plain !== undefined && work.keyOf !== undefined ? Formats.withField(plain, "key", key) : plain;
    const size = Formats.sizeOf(data ?? "");
    this.#record(size, (outcome) => (outcome.timers ??= []).push({ key, name, data, size, due }));
  }

  /** A cell that is not here gets a row in its queue, if the store knows it. */
  #send(event: Envelope, data: string, to: CellRef): Emit {
    const { cell: { network, subscriptions }, worker: { committer } } = this.#executor;
    const name = JSON.stringify(RunningCell.is(to) ? to.id : to);
    if (network.find(to) === undefined && committer.poller.cells.has(name)) {
      const size = Formats.sizeOf(data);
      return {
        to: name,
        isNeighbour: true,
        key: null,
        keyedBy: undefined,
        data,
        size,
        cell: undefined,
        link: undefined,
      };
    }
    const target = network.get(to);
    return this.#emit(event, data, target, subscriptions.all.find((link) => link.mailbox === target.mailbox));
  }

  #emit(event: Envelope, plain: string, cell: RunningCell, link: Subscription | undefined): Emit {
    const { worker, settings } = this.#executor;
    const isNeighbour = cell.settings.work?.store?.driver.identity === settings.driver.identity;
    const neighbour = isNeighbour ? (cell.executor as DurableExecutor | undefined)?.worker : undefined; // It has a store.
    const data = isNeighbour ? forSchema(cell, event, plain) : plain;
    const to = Formats.encodeName("id", worker.outbox.lastingId(cell.id));
    const key = neighbour?.keying.keyOrNone(event) ?? null;
    return { to, isNeighbour, key, keyedBy: neighbour?.id, data, size: Formats.sizeOf(data), cell, link };
  }
}
