import type { StandardSchemaV1 } from "effect/StandardSchema";
import type * as Stream from "effect/Stream";
import type { Duration, Effect, Schedule, Scope } from "../../loop/effect.ts";
import type { Untyped } from "./protocol.ts";
import type { Intensity, InvalidOption, Name, Observable, RecoverOptions, RetryOptions } from "../../loop/mod.ts";
import type { CannotEncode, Store, StoreError } from "../../store/mod.ts";
import type { BehaviorSource } from "./behavior.ts";
import type { DeadLetter, DeadLetterFilter, DeadLetterPage, Fate, ListedDeadLetter } from "./dead_letter.ts";
import type * as Errors from "./errors.ts";
import type { CellEvent, DeliveryOptions, EmitOptions, EventInput } from "./event.ts";
import type {
  AnyTopics,
  Cell,
  CellRef,
  DurableCell,
  Fitting,
  InputOf,
  OutputOf,
  PayloadArguments,
  PayloadOf,
  ReplyOf,
  TopicOf,
} from "./protocol.ts";
import type { CellLimit, EventPage, EventRecord, EventSelection, EventWatch } from "./queue.ts";
import type { EnvironmentSnapshot } from "./snapshot.ts";
import type { StandardReplies } from "./topics.ts";
import type { NotifyOptions } from "./workflow.ts";

/** The options of an environment. */
export interface EnvironmentOptions {
  /** Its id, which is its name too. The default is a UUID. */
  readonly id?: Name;
  /** How long a stop waits for accepted events, and then for each `terminate`. The default is 5 seconds. */
  readonly stopTimeout?: Duration.Input;
  /** How many of the newest dead letters are kept. The default is 1,000. */
  readonly keepDeadLetters?: number;
  /** Hears of every dead letter, in place of the log. */
  readonly onDeadLetter?: (letter: DeadLetter) => unknown;
  /**
   * Follows each event that is sent under a span with a span in every cell that it reaches. It is on by default under
   * `OTEL_DENO=true`, unless the program has provided a tracer of its own.
   */
  readonly trace?: boolean;
}

/** What a full mailbox does with one more event. */
export type MailboxOverflow = "wait" | "dropOldest" | "dropNewest" | "refuse";

/** The options of a cell that takes the topics `In`. */
export interface CellOptions<In = AnyTopics, R = never> {
  /** How many events its mailbox holds. The default is 256, or 10,000 with a key or `retry`, or no limit with `store`. */
  readonly capacity?: number;
  /** What its full mailbox does. The default is `"wait"`. */
  readonly overflow?: MailboxOverflow;
  /** How long a sender waits for room. The default is 30 seconds. */
  readonly emitTimeout?: Duration.Input;
  /**
   * How often it may fail before it ends. With `false`, failed events never end it.
   * @default 10 times in a second; `false` with `recover`, `retry`, `store` or a `concurrency` above 1
   */
  readonly intensity?: Intensity | false;
  /** Sets a pause after each failure, and ends the cell by ending. */
  readonly recover?: Schedule.Schedule<unknown, unknown, unknown, R> | RecoverOptions;
  /** This long without a failure starts the schedule afresh, unless a timer fails each time. The default is 1 minute. */
  readonly resetAfter?: Duration.Input;
  /** Lets the cell end for good without failing the environment. */
  readonly temporary?: boolean;
  /** Checks the payloads that come through the environment, by topic. The cell gets the schema's output. */
  readonly schemas?: { readonly [Topic in TopicOf<In>]?: StandardSchemaV1<unknown, PayloadOf<In, Topic>> };
  /** Cells that get all that it emits, from before its `init`. */
  readonly subscribers?: ReadonlyArray<CellRef>;
  /**
   * How many events are in `process` at once.
   * @default 1
   */
  readonly concurrency?: number;
  /** Events of one key run one at a time and in order, retries included. Keys take turns. */
  readonly key?: (event: CellEvent<In>) => string | number;
  /** In memory: how many events of one key may wait. One more is rejected, so that a slow key cannot fill the mailbox. */
  readonly keyCapacity?: number;
  /** Bounds on the attempts that run at once or start in a span, for the cell or for each group, in all processes. */
  readonly limits?: ReadonlyArray<CellLimit<In>>;
  /** How long one attempt may take. Then its `signal` aborts, and it has failed with `CellTimeout`. */
  readonly timeout?: Duration.Input;
  /** Runs a failed event again. While it waits, it holds up its key and nothing else. */
  readonly retry?: RetryOptions | Schedule.Schedule<unknown, unknown, unknown, R>;
  /** Makes a dead letter of a request whose caller has given up, without running it. */
  readonly dropExpired?: boolean;
  /**
   * How long after its end, and among how many later ones, the `id` of an event is remembered.
   * @default { within: "24 hours", count: 100_000 }
   */
  readonly rememberIds?: { readonly within?: Duration.Input; readonly count?: number };
  /** Keeps its events, state, schedules and dead letters in this store, so that they outlive the process. */
  readonly store?: Store | undefined;
  /**
   * With a `store`: how many bytes of events may wait there before senders do.
   * @default 1 GiB
   */
  readonly maxBytes?: number;
}

/** The options of `connect`. The bounds are those of this sender. */
export interface ConnectOptions extends Pick<CellOptions, "capacity" | "maxBytes" | "overflow" | "emitTimeout"> {
  /** The store in which the cell runs. */
  readonly store: Store;
}

/** The options of a request whose answer is a `Reply`. */
export interface CellRequestOptions<Reply = unknown> extends EmitOptions {
  /** How long to wait for room and the answer together. The default is 5 seconds. */
  readonly timeout?: Duration.Input;
  /** Makes a repeated request harmless: the cell runs an id once, and a repeat gets the first answer. */
  readonly id?: string | undefined;
  /** Checks the answer. */
  readonly schema?: StandardSchemaV1<unknown, Reply>;
}

/** The options of `listen`. */
export interface ListenOptions<Topic extends string = string> extends Pick<CellOptions, "capacity" | "overflow"> {
  /** The topics to take. The default is all. */
  readonly topics?: ReadonlyArray<Topic>;
}

/** What a cell emits, for one reader. It ends when the cell, the environment or the scope does. */
export interface CellOutput<Out = AnyTopics> extends AsyncIterable<CellEvent<Out>> {
  /** The same events as a `Stream`. */
  readonly stream: Stream.Stream<CellEvent<Out>>;
}

/** Why a call found no running cell. */
export type CellLookupError = Errors.InvalidId | Errors.Inactive | Errors.Stopping;

type StartError = Errors.CellInit | Errors.DuplicateId | Errors.Inactive | Errors.Stopping | InvalidOption;

/** Why an event was not accepted. */
export type EmitError =
  | CellLookupError
  | Errors.NoTopic
  | Errors.CellTimeout
  | Errors.MailboxFull
  | Errors.InvalidPayload
  | InvalidOption;

/** Why a durable cell did not accept an event, beside the reasons of any cell. */
export type DurableEmitError = StoreError | CannotEncode | Errors.NotDurable;

/** The errors that only the handle of a durable cell adds. */
type IfDurable<Ref> = 0 extends 1 & Ref ? never : Ref extends DurableCell<unknown, unknown> ? DurableEmitError : never;

/** Why a call about dead letters or ids failed. */
export type CellQueryError = CellLookupError | InvalidOption | StoreError;

/** Why a request got no answer. `Error` stands for the failure of the behavior, or of the request's scene. */
export type CellRequestError = EmitError | Errors.RequestCycle | Errors.InvalidResponse | Error;

/** Why an environment ended: one of its cells did. */
export type EnvironmentError =
  | Errors.CellInit
  | Errors.CannotRecover
  | Errors.EventRecovering
  | Errors.RecoveredTooOften
  | Errors.ExecuteId;

/** A network of cells. It can change while it runs, and a restart brings back its cells and subscriptions. */
export interface Environment extends Observable<EnvironmentError> {
  /** Its id. */
  readonly id: string;
  /** The newest dead letters, oldest first. `snapshot` has the count of all. */
  readonly deadLetters: ReadonlyArray<DeadLetter>;
  /** Cells, subscriptions, depths and counts, as plain data. */
  readonly snapshot: Effect.Effect<EnvironmentSnapshot>;
  /** Completes when every mailbox is empty, no behavior is at work and no retry is waiting. */
  readonly drain: Effect.Effect<void>;

  /** Starts a durable cell. If its store cannot be opened, this fails with `CellInit`, whose `cause` says why. */
  startCell<In = AnyTopics, Out = AnyTopics, R = never, SR = never>(
    id: string,
    behavior: BehaviorSource<In, Out, R>,
    options: CellOptions<NoInfer<In>, SR> & { readonly store: Store },
  ): Effect.Effect<DurableCell<In, Out>, StartError, Exclude<R | SR, Scope.Scope>>;
  /** Starts a cell, waits for its `init`, and gives its handle. */
  startCell<In = AnyTopics, Out = AnyTopics, R = never, SR = never>(
    id: string,
    behavior: BehaviorSource<In, Out, R>,
    options?: CellOptions<NoInfer<In>, SR>,
  ): Effect.Effect<Cell<In, Out>, StartError, Exclude<R | SR, Scope.Scope>>;
  /** Gives the handle of a durable cell that runs in another process, or will. Nothing of it runs here. */
  connect<In = AnyTopics>(
    id: string,
    options: ConnectOptions,
  ): Effect.Effect<DurableCell<In, Record<never, never>>, StartError>;
  /** Stops a cell: it finishes its mailbox and terminates. Those who wait for room or for an answer fail at once. */
  stopCell(cell: CellRef): Effect.Effect<void, CellLookupError | Errors.ExecuteId>;
  /** Whether a cell is running under this id, or behind this handle. */
  hasCell(cell: CellRef): boolean;

  /** Sends all that the emitter emits to the subscribers. An unknown cell among them changes nothing at all. */
  subscribe<Emitter extends CellRef, Subscribers extends ReadonlyArray<CellRef>>(
    emitter: Emitter,
    ...subscribers: Subscribers & Fitting<Subscribers, OutputOf<Emitter>>
  ): Effect.Effect<void, CellLookupError>;
  /** Subscribes to some topics, beside any that a subscriber has already. */
  subscribeTopics<
    Emitter extends CellRef,
    Topic extends TopicOf<OutputOf<Emitter>>,
    Subscribers extends ReadonlyArray<CellRef>,
  >(
    emitter: Emitter,
    topics: ReadonlyArray<Topic>,
    ...subscribers: Subscribers & Fitting<Subscribers, OutputOf<Emitter>, NoInfer<Topic>>
  ): Effect.Effect<void, CellLookupError | InvalidOption>;
  /** Ends subscriptions. */
  unsubscribe(emitter: CellRef, ...subscribers: ReadonlyArray<CellRef>): Effect.Effect<void, CellLookupError>;
  /** The ids of a cell's subscribers. It throws `InvalidId` for an unknown cell. */
  subscribers(cell: CellRef): ReadonlyArray<string>;
  /** Subscribes a reader to a cell at once. A slow reader slows the cell, unless `overflow` says otherwise. */
  listen<Ref extends CellRef, Topic extends TopicOf<OutputOf<Ref>> = TopicOf<OutputOf<Ref>>>(
    cell: Ref,
    options?: ListenOptions<Topic>,
  ): Effect.Effect<CellOutput<Pick<OutputOf<Ref>, Topic>>, CellLookupError | InvalidOption, Scope.Scope>;

  /** Emits an event with an `id`. Returns whether it was taken, which a repeat is not. */
  emit<Ref extends CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    payload: PayloadOf<InputOf<Ref>, Topic>,
    options: DeliveryOptions & { readonly id: string },
  ): Effect.Effect<boolean, EmitError | IfDurable<Ref>>;
  /** Puts an event into a cell's mailbox, waiting for room if need be. With a `store`, it is on disk by the end. */
  emit<Ref extends CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, DeliveryOptions>
  ): Effect.Effect<void, EmitError | IfDurable<Ref>>;
  /** Puts an event that has been made already into a mailbox, waiting for room if need be. */
  emitEvent<Ref extends CellRef>(
    cell: Ref,
    event: EventInput<InputOf<Ref>>,
  ): Effect.Effect<void, EmitError | IfDurable<Ref>>;
  /** Emits the events in order, and takes the next only when there is room. It stops at the first that is refused. */
  emitAll<Ref extends CellRef, E = never, R = never>(
    cell: Ref,
    events:
      | Iterable<EventInput<InputOf<Ref>>>
      | AsyncIterable<EventInput<InputOf<Ref>>>
      | Stream.Stream<EventInput<InputOf<Ref>>, E, R>,
  ): Effect.Effect<void, EmitError | IfDurable<Ref> | E, R>;
  /** Emits an event and waits until a behavior answers it. */
  request<
    Ref extends CellRef,
    Topic extends TopicOf<InputOf<Ref>> | keyof StandardReplies,
    Reply = ReplyOf<InputOf<Ref>, Topic>,
  >(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, CellRequestOptions<Reply>>
  ): Effect.Effect<NoInfer<Reply>, CellRequestError>;

  /** Returns a page of a cell's dead letters, oldest first. */
  listDeadLetters(cell: CellRef, page?: DeadLetterPage): Effect.Effect<ReadonlyArray<ListedDeadLetter>, CellQueryError>;
  /** Sends a cell's dead letters to it again, oldest first and with fresh attempts. Returns how many. */
  redrive(cell: CellRef, filter?: DeadLetterFilter): Effect.Effect<number, CellQueryError>;
  /** Removes a cell's dead letters for good. Returns how many. */
  dropDeadLetters(cell: CellRef, filter?: DeadLetterFilter): Effect.Effect<number, CellQueryError>;
  /**
   * Sends what a durable cell owes to a subscriber that has gone to another cell instead, or with `null` drops it.
   * Returns how many events that was.
   */
  redirect(cell: CellRef, subscriber: string, to: CellRef | null): Effect.Effect<number, CellQueryError>;
  /** Returns what has become of the event that was emitted with this `id`, or `undefined` if the id is not known. */
  fateOf(cell: CellRef, id: string): Effect.Effect<Fate | undefined, CellQueryError>;

  /** Returns the record of the event that was emitted with this `id`, or `undefined` if the id is not known. */
  getEvent(cell: CellRef, id: string): Effect.Effect<EventRecord | undefined, CellQueryError>;
  /** Returns a page of the records of a cell's events, oldest first. */
  listEvents(cell: CellRef, page?: EventPage): Effect.Effect<ReadonlyArray<EventRecord>, CellQueryError>;
  /** Waits for the end of an event. Returns what it has responded, or fails with its error, `Cancelled` or `UnknownEvent`. */
  resultOf(cell: CellRef, id: string): Effect.Effect<Untyped, CellQueryError | Error>;
  /** Follows the record of an event until that has ended. The reading fails with `UnknownEvent` if there is none. */
  watch(cell: CellRef, id: string): EventWatch;
  /** Gives a message to a workflow's run. Returns `false` for a repeat, and fails with `UnknownEvent` if no such run is open. */
  notify(
    cell: CellRef,
    id: string,
    name: string,
    payload?: unknown,
    options?: NotifyOptions,
  ): Effect.Effect<boolean, CellQueryError | Errors.UnknownEvent | Errors.MailboxFull | CannotEncode>;
  /** Ends events for good, and aborts the signal of one that runs. Returns how many. A run is undone, unless with `force`. */
  cancel(
    cell: CellRef,
    selection: EventSelection & { readonly force?: boolean },
  ): Effect.Effect<number, CellQueryError>;
  /** Ends the delay of events, or their pause before a retry. Returns how many. */
  runNow(cell: CellRef, selection: EventSelection): Effect.Effect<number, CellQueryError>;
  /** Has no attempt start, in any process, until `resume`. Emits are still accepted. */
  pause(cell: CellRef): Effect.Effect<void, CellQueryError>;
  /** Lets a paused cell go on. */
  resume(cell: CellRef): Effect.Effect<void, CellQueryError>;
  /** Returns what `save` has returned for a key, or without one for the cell's one state. */
  stateOf(cell: CellRef, key?: string | number): Effect.Effect<Untyped, CellQueryError | Error>;
  /** Removes all that a cell has of a key: events, dead letters, results and state. Returns how many events that was. */
  purge(cell: CellRef, selection: { readonly key: string | number }): Effect.Effect<number, CellQueryError>;
}
