import * as Context from "effect/Context";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { type Failure, spanNamedBy } from "../../loop/internal.ts";
import { CannotEncode } from "../../store/mod.ts";
import type { AlarmContext } from "../api/builtin.ts";
import type { Due } from "../api/delivery.ts";
import { NotDurable } from "../api/errors.ts";
import { type Acknowledger, Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Subscription } from "../kernel/subscriptions.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { Attempt } from "../work/attempt.ts";
import {
  ALARM,
  copyAnswer,
  decodeName,
  encodeAlarm,
  encodeEvent,
  encodeName,
  type EventData,
  newId,
  sizeOf,
  withReply,
} from "./formats.ts";
import type { Instance } from "./instance.ts";
import { type Neighbour, Outcome, type Recipient, type Slot, type TimerChange } from "./outcome.ts";
import type { Asker, Replies } from "./replies.ts";
import type { StoredTask } from "./stored_task.ts";

/** All that one attempt emits and schedules is committed with it, so it cannot be let out bit by bit. */
const LARGEST_OUTCOME = 128 * 2 ** 20;

/** What an attempt needs of its cell. */
export interface AttemptHost {
  readonly cell: RunningCell;
  readonly context: BaseContext;
  readonly replies: Replies;
  /** The attempt from which the running code descends, if the cell tracks that. */
  readonly callingAttempt: Attempt | undefined;
  /** Returns a cell as a neighbour, if it is in the same store. */
  neighbourOf(cell: RunningCell): Neighbour | undefined;
  /** Returns the queue for what is scheduled under a key. */
  timerQueue(key: string | null): number;
  /** Has what was done between events committed. */
  stage(outcome: Outcome, slot: Slot): void;
}

/** Throws if an event carries a scene, which no row can hold. */
export function refuseScene(cell: string, event: Envelope): void {
  if (event.scene === undefined) return;
  const advice = "Put the scene's id or name in the payload, and emit with { scene: null }";
  throw new NotDurable(cell, "store an event with a scene", advice);
}

/** Returns the time on the wall clock that a `Due` stands for. It is never zero, which a store reads as "at once". */
export function timeOf(due: Due, now: number): number {
  return Math.max(1, Math.ceil("at" in due ? due.at : now + due.delay));
}

/** An attempt of a durable cell. Nothing that it does takes effect: it all goes into its `outcome`. */
export class DurableAttempt extends Attempt implements AlarmContext {
  readonly outcome: Outcome;
  /** Whether its instance is made in it, and so ends with it if it fails. */
  hasStartedInstance = false;
  readonly #host: AttemptHost;

  constructor(
    host: AttemptHost,
    readonly task: StoredTask,
    readonly instance: Instance,
    /** It is missing for a task that only starts the instance, and once the attempt has ended. */
    public data: EventData | undefined,
  ) {
    super(host.cell, host.context, task.key, task.failures + 1);
    this.#host = host;
    this.outcome = new Outcome(task);
  }

  /** Who waits for an answer, if its event is a request. */
  get asker(): Asker | undefined {
    return this.task.arrival?.acknowledger ?? this.data?.reply;
  }

  override finish(failure: Failure | undefined): void {
    super.finish(failure);
    if (this.instance.attempt === this) this.instance.attempt = undefined;
  }

  /** Makes the event for the behavior. */
  open(): Envelope {
    const { id, topic, payload, trace } = this.data!;
    const { asker } = this;
    const request = asker && new HeldRequest(this, asker, this.#host.replies);
    return this.receive(new Envelope(topic, payload, undefined, request, spanNamedBy(trace), id), false);
  }

  /** The attempt whose outcome takes what is done through this context: itself, or one that a kept context is used in. */
  get current(): DurableAttempt | undefined {
    if (this.isRunning) return this;
    // Only the one instance of a behavior without a state can have several attempts at once.
    const attempt = this.task.slot.shard === undefined ? this.#host.callingAttempt : this.instance.attempt;
    return attempt?.isRunning && attempt instanceof DurableAttempt ? attempt : undefined;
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

  override setTimer(): never {
    throw new NotDurable(this.id, "call after or every, as a function cannot be stored", "Use context.schedule");
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    const { cell, replies } = this.#host;
    refuseScene(cell.id, event);
    const sent = to === undefined ? this.#withKey(event) : event;
    const recipients = this.#recipientsOf(sent, to);
    const plain = encodeEvent(sent, event.knownId ?? newId(), false);
    const { acknowledger } = event;
    const asker = acknowledger instanceof HeldRequest ? acknowledger.asker : acknowledger;
    const data = event.isRequest ? withReply(plain, replies.addressOf(asker!)) : plain;
    const size = sizeOf(data);
    this.record(size, (outcome) => {
      outcome.emits ??= [];
      outcome.emits.push({ data, size, recipients });
    });
  }

  override setSchedule(event: Envelope, due: Due, name: string | undefined): void {
    refuseScene(this.id, event);
    const data = encodeEvent(event, newId(), false);
    const timer = { data, size: sizeOf(data), due: timeOf(due, this.now) };
    this.#changeTimer(name === undefined ? null : encodeName("id", name), timer);
  }

  override cancelSchedule(name: string): void {
    this.#changeTimer(encodeName("id", name), undefined);
  }

  setAlarm(time: number | undefined): void {
    const data = encodeAlarm();
    this.#changeTimer(
      ALARM,
      time === undefined ? undefined : { data, size: data.length, due: timeOf({ at: time }, 0) },
    );
  }

  /** Adds to the outcome that is open. Between events that is one of its own, and after a failure there is none. */
  record(size: number, change: (outcome: Outcome) => void): void {
    if (this.isAbandoned || this.instance.isEnded) return;
    const outcome = this.current?.outcome ?? new Outcome(undefined);
    if (outcome.size + size > LARGEST_OUTCOME) {
      throw new CannotEncode("the output of one event", `past the limit of ${LARGEST_OUTCOME} bytes`);
    }
    outcome.size += size;
    change(outcome);
    if (outcome.task === undefined) this.#host.stage(outcome, this.task.slot);
  }

  #changeTimer(name: string | null, event: TimerChange["event"]): void {
    // An alarm belongs to an instance, which has a key only under `keyed`.
    const hasKey = name !== ALARM || this.#host.cell.settings.work!.store!.keyed !== undefined;
    const key = hasKey ? (this.current ?? this).key ?? null : null;
    const queue = this.#host.timerQueue(key);
    this.record(event?.size ?? 0, (outcome) => {
      outcome.timers ??= [];
      outcome.timers.push({ queue, key, name, event });
    });
  }

  #withKey(event: Envelope): Envelope {
    if (!this.#host.cell.settings.work!.store!.keyed?.withKey) return event;
    return new Envelope(
      event.topic,
      { key: decodeName(this.key!), value: event.payload },
      undefined,
      undefined,
      event.span,
    );
  }

  #recipientsOf(event: Envelope, to: CellRef | undefined): Recipient[] {
    const { subscriptions, network } = this.#host.cell;
    if (to === undefined) {
      const links = subscriptions.all.filter(({ topics }) => topics === undefined || topics.has(event.topic));
      return links.map((link) => this.#recipient(link.mailbox.cell, link, event));
    }
    const target = network.get(to);
    return [this.#recipient(target, subscriptions.all.find((link) => link.mailbox === target.mailbox), event)];
  }

  #recipient(cell: RunningCell, link: Subscription | undefined, event: Envelope): Recipient {
    const neighbour = this.#host.neighbourOf(cell);
    try {
      return { cell, link, neighbour, key: neighbour?.keyOf(event) ?? null };
    } catch (error) {
      return { cell, link, neighbour, key: { error } };
    }
  }
}

/** A request as a durable behavior gets it. Its answer waits for the commit. */
class HeldRequest extends ReplySlot implements Acknowledger {
  readonly isRequest = true;

  constructor(readonly attempt: DurableAttempt, readonly asker: Asker, readonly replies: Replies) {
    super();
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (this.isOver) return;
    const answer = {
      to: this.asker,
      outcome: outcome._tag === "Success" ? Exit.succeed(copyAnswer(outcome.value)) : outcome,
    };
    this.end();
    this.attempt.record(0, (outcome) => {
      outcome.answers ??= [];
      outcome.answers.push(answer);
    });
  }

  handled(cell: object): void {
    this.replies.localOf(this.asker)?.handled(cell);
  }

  lost(_cell: object, reason: unknown): void {
    this.answer(Exit.fail(reason));
  }
}
