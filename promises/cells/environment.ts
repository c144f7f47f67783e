import type { InputOf, OutputOf, PayloadArguments, PayloadOf, ReplyOf, TopicOf } from "../../cells/internal.ts";
import type { Fitting } from "../../cells/internal.ts";
import * as Core from "../../cells/mod.ts";
import type { StandardSchema } from "../../httpx/mod.ts";
import { callbackAsCaller } from "../base/caller.ts";
import type { Plain, WaitOptions } from "../base/plain.ts";
import type { Observable, OtherMembers } from "../loop/observable.ts";
import { startPart } from "../loop/parts.ts";
import type { BehaviorSource } from "./behavior.ts";
import {
  type CellEvent,
  type DeadLetter,
  type DeliveryOptions,
  type EmitOptions,
  type EventInput,
  letterOf,
  type ListedDeadLetter,
} from "./event.ts";

/** The options of `connect`. */
export interface ConnectOptions extends Plain<Core.ConnectOptions> {}

/** The options of an environment. */
export interface EnvironmentOptions extends Plain<Omit<Core.EnvironmentOptions, "onDeadLetter">> {
  /** Is called with every dead letter, in place of the log. */
  readonly onDeadLetter?: (letter: DeadLetter) => unknown;
}

/** The options of a cell that takes the topics `In`. */
export interface CellOptions<In = Core.AnyTopics>
  extends Plain<Omit<Core.CellOptions<In>, "schemas" | "key" | "limits" | "rememberIds">> {
  /** Bounds on the attempts that run at once or start in a span, for the cell or for each group, in all processes. */
  readonly limits?: ReadonlyArray<CellLimit<In>>;
  /** Events of one key run one at a time and in order, retries included. Keys take turns. */
  readonly key?: (event: CellEvent<In>) => string | number;
  /**
   * How long after its end, and among how many later ones, the `id` of an event is remembered.
   * @default { within: "24 hours", count: 100_000 }
   */
  readonly rememberIds?: Plain<NonNullable<Core.CellOptions["rememberIds"]>>;
  /** Checks the payloads that come through the environment, by topic. The cell gets the schema's output. */
  readonly schemas?: { readonly [Topic in TopicOf<In>]?: StandardSchema<PayloadOf<In, Topic>> };
}

/** A bound on a cell's attempts, in all processes together. It has `concurrency`, or `rate` and `per`, or both. */
export interface CellLimit<In = Core.AnyTopics> extends Plain<Omit<Core.CellLimit, "by">> {
  /** Makes it a limit for each group of events, and returns an event's group. */
  readonly by?: (event: CellEvent<In>) => string | number;
}

/** The options of a request whose answer is a `Reply`. */
export interface CellRequestOptions<Reply = unknown>
  extends Plain<Omit<Core.CellRequestOptions, "scene" | "schema">>, Pick<EmitOptions, "scene">, WaitOptions {
  /** Checks the answer. */
  readonly schema?: StandardSchema<Reply>;
}

/** What a cell emits, for one reader. It ends with the cell, with a `break` out of the loop, or when it is disposed of. */
export interface CellOutput<Out = Core.AnyTopics> extends AsyncIterable<CellEvent<Out>>, AsyncDisposable {}

/** The record of an event, now and at each change. It ends with the event. */
export interface EventWatch extends AsyncIterable<Core.EventRecord> {}

/** The answers to the requests that every cell takes. */
export interface StandardReplies {
  /** Shows that the cell takes events. */
  readonly "ping?": ReplyOf<unknown, "ping?">;
  /** The cell's snapshot. */
  readonly "status?": ReplyOf<unknown, "status?">;
}

/** A network of cells. It can change while it runs, and a restart brings back its cells and subscriptions. */
export interface Environment extends Observable, OtherMembers<Core.Environment, keyof Written>, Written {}

interface Written {
  /** The newest dead letters, oldest first. `snapshot` has the count of all. */
  readonly deadLetters: ReadonlyArray<DeadLetter>;

  /**
   * Starts a cell, waits for its `init`, and returns its handle.
   * @throws {CellInit} If the factory or `init` fails.
   * @throws {DuplicateId} If a cell has this id.
   */
  startCell<In = Core.AnyTopics, Out = Core.AnyTopics>(
    id: string,
    behavior: BehaviorSource<In, Out>,
    options?: CellOptions<NoInfer<In>> & WaitOptions,
  ): Promise<Core.Cell<In, Out>>;
  /**
   * Returns the handle of a durable cell that runs in another process, or will. Nothing of it runs here.
   * @throws {CellInit} If the store cannot be opened.
   * @throws {DuplicateId} If a cell has this id.
   */
  connect<In = Core.AnyTopics>(
    id: string,
    options: ConnectOptions & WaitOptions,
  ): Promise<Core.Cell<In, Record<never, never>>>;
  /** Stops a cell: it finishes its mailbox and terminates. Those who wait for room or for an answer fail at once. */
  stopCell(cell: Core.CellRef, options?: WaitOptions): Promise<void>;

  /** Sends all that the emitter emits to the subscribers. An unknown cell among them changes nothing at all. */
  subscribe<Emitter extends Core.CellRef, Subscribers extends ReadonlyArray<Core.CellRef>>(
    emitter: Emitter,
    ...subscribers: Subscribers & Fitting<Subscribers, OutputOf<Emitter>>
  ): Promise<void>;
  /** Subscribes to some topics, beside any that a subscriber has already. */
  subscribeTopics<
    Emitter extends Core.CellRef,
    Topic extends TopicOf<OutputOf<Emitter>>,
    Subscribers extends ReadonlyArray<Core.CellRef>,
  >(
    emitter: Emitter,
    topics: ReadonlyArray<Topic>,
    ...subscribers: Subscribers & Fitting<Subscribers, OutputOf<Emitter>, NoInfer<Topic>>
  ): Promise<void>;
  /**
   * Subscribes a reader to a cell at once. A slow reader slows the cell, unless `overflow` says otherwise. When `signal`
   * aborts, the reading ends.
   */
  listen<Ref extends Core.CellRef, Topic extends TopicOf<OutputOf<Ref>> = TopicOf<OutputOf<Ref>>>(
    cell: Ref,
    options?: Core.ListenOptions<Topic> & WaitOptions,
  ): Promise<CellOutput<Pick<OutputOf<Ref>, Topic>>>;

  /** Emits an event with an `id`. Returns whether it was taken, which a repeat is not. */
  emit<Ref extends Core.CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    payload: PayloadOf<InputOf<Ref>, Topic>,
    options: DeliveryOptions & WaitOptions & { readonly id: string },
  ): Promise<boolean>;
  /**
   * Puts an event into a cell's mailbox, and waits for room if need be. With a `store`, it is on disk by the end.
   * @throws {InvalidId} If there is no such cell.
   * @throws {CellTimeout} If there is no room within the cell's `emitTimeout`.
   */
  emit<Ref extends Core.CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, DeliveryOptions & WaitOptions>
  ): Promise<void>;
  /** Puts an event that has been made already into a cell's mailbox, and waits for room if need be. */
  emitEvent<Ref extends Core.CellRef>(cell: Ref, event: EventInput<InputOf<Ref>>, options?: WaitOptions): Promise<void>;
  /** Emits the events in order, and takes the next only when there is room. It stops at the first that is refused. */
  emitAll<Ref extends Core.CellRef>(
    cell: Ref,
    events: Iterable<EventInput<InputOf<Ref>>> | AsyncIterable<EventInput<InputOf<Ref>>>,
    options?: WaitOptions,
  ): Promise<void>;
  /**
   * Emits an event, and returns the answer of a behavior. If the behavior throws, this rejects with its error.
   * @throws {CellTimeout} If no answer comes within `timeout`.
   * @throws {RequestCycle} If the cell is waiting for the caller.
   */
  request<
    Ref extends Core.CellRef,
    Topic extends TopicOf<InputOf<Ref>> | keyof StandardReplies,
    Reply = ReplyOf<InputOf<Ref>, Topic>,
  >(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, CellRequestOptions<Reply>>
  ): Promise<NoInfer<Reply>>;

  /** Returns a page of a cell's dead letters, oldest first. */
  listDeadLetters(
    cell: Core.CellRef,
    page?: Core.DeadLetterPage & WaitOptions,
  ): Promise<ReadonlyArray<ListedDeadLetter>>;
  /** Sends a cell's dead letters to it again, oldest first and with fresh attempts. Returns how many. */
  redrive(cell: Core.CellRef, filter?: Core.DeadLetterFilter & WaitOptions): Promise<number>;
  /** Removes a cell's dead letters for good. Returns how many. */
  dropDeadLetters(cell: Core.CellRef, filter?: Core.DeadLetterFilter & WaitOptions): Promise<number>;
  /**
   * Sends what a durable cell owes to a subscriber that has gone to another cell instead, or with `null` drops it.
   * Returns how many events that was.
   */
  redirect(cell: Core.CellRef, subscriber: string, to: Core.CellRef | null): Promise<number>;
  /** Returns what has become of the event that was emitted with this `id`, or `undefined` if the id is not known. */
  fateOf(cell: Core.CellRef, id: string, options?: WaitOptions): Promise<Core.Fate | undefined>;

  /** Returns the record of the event that was emitted with this `id`, or `undefined` if the id is not known. */
  getEvent(cell: Core.CellRef, id: string, options?: WaitOptions): Promise<Core.EventRecord | undefined>;
  /** Returns a page of the records of a cell's events, oldest first. */
  listEvents(cell: Core.CellRef, page?: Core.EventPage & WaitOptions): Promise<ReadonlyArray<Core.EventRecord>>;
  /** Waits for the end of an event. Returns what it has responded, or fails with its error, `Cancelled` or `UnknownEvent`. */
  resultOf(cell: Core.CellRef, id: string, options?: WaitOptions): Promise<Core.Untyped>;
  /** Follows the record of an event until that has ended. The reading fails with `UnknownEvent` if there is none. */
  watch(cell: Core.CellRef, id: string): EventWatch;
  /**
   * Gives a message to a workflow's run. Returns `false` for a repeat.
   * @throws {UnknownEvent} If no such run is open.
   */
  notify(
    cell: Core.CellRef,
    id: string,
    name: string,
    payload?: unknown,
    options?: Core.NotifyOptions & WaitOptions,
  ): Promise<boolean>;
  /** Ends events for good, and aborts the signal of one that runs. Returns how many. A run is undone, unless with `force`. */
  cancel(
    cell: Core.CellRef,
    selection: Core.EventSelection & { readonly force?: boolean } & WaitOptions,
  ): Promise<number>;
  /** Ends the delay of events, or their pause before a retry. Returns how many. */
  runNow(cell: Core.CellRef, selection: Core.EventSelection & WaitOptions): Promise<number>;
  /** Has no attempt start, in any process, until `resume`. Emits are still accepted. */
  pause(cell: Core.CellRef, options?: WaitOptions): Promise<void>;
  /** Lets a paused cell go on. */
  resume(cell: Core.CellRef, options?: WaitOptions): Promise<void>;
  /** Returns what `save` has returned for a key, or without one for the cell's one state. */
  stateOf(cell: Core.CellRef, key?: string | number, options?: WaitOptions): Promise<Core.Untyped>;
  /** Removes all that a cell has of a key: events, dead letters, results and state. Returns how many events that was. */
  purge(cell: Core.CellRef, selection: { readonly key: string | number } & WaitOptions): Promise<number>;
}

/**
 * Starts an environment. An idle one does not keep the process alive.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Ask, type Behavior, Cells } from "@tidewell/core/promises";
 *
 * function adder(): Behavior<{ add: number; "sum?": Ask<void, number> }> {
 *   let sum = 0;
 *   return { process: (event) => event.topic === "add" ? sum += event.payload : event.respond(sum) };
 * }
 *
 * await using env = await Cells.environment();
 * const cell = await env.startCell("adder", adder);
 * await env.emit(cell, "add", 2);
 * assert.equal(await env.request(cell, "sum?"), 2);
 * ```
 *
 * @throws {InvalidOption} If an option is refused.
 */
export function environment(options?: EnvironmentOptions): Promise<Environment> {
  const listener = options?.onDeadLetter;
  // Without a listener the options are the same in both forms.
  if (typeof listener !== "function") return startPart(Core.Cells.environment(options as Core.EnvironmentOptions));
  const onDeadLetter = callbackAsCaller((letter: Core.DeadLetter) => listener(letterOf(letter)));
  return startPart(Core.Cells.environment({ ...options, onDeadLetter }));
}
