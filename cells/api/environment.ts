import type * as Duration from "effect/Duration";
import type * as Effect from "effect/Effect";
import type * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import type { StandardSchemaV1 } from "effect/StandardSchema";
import type * as Stream from "effect/Stream";
import type { Intensity, InvalidOption, Name, Observable, RecoverOptions } from "../../loop/mod.ts";
import type { BehaviorSource } from "./behavior.ts";
import type { DeadLetter } from "./dead_letter.ts";
import type * as Errors from "./errors.ts";
import type { CellEvent, EmitOptions, EventInput } from "./event.ts";
import type {
  AnyTopics,
  Cell,
  CellRef,
  Fitting,
  InputOf,
  OutputOf,
  PayloadArguments,
  PayloadOf,
  ReplyOf,
  TopicOf,
} from "./protocol.ts";
import type { EnvironmentSnapshot } from "./snapshot.ts";
import type { StandardReplies } from "./topics.ts";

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
  /** Follows each event that is sent under a span with a span in every cell that it reaches. */
  readonly trace?: boolean;
}

/** What a full mailbox does with one more event. */
export type MailboxOverflow = "wait" | "dropOldest" | "dropNewest" | "refuse";

/** The options of a cell that takes the topics `In`. */
export interface CellOptions<In = AnyTopics, R = never> {
  /** How many events its mailbox holds. The default is 256. */
  readonly capacity?: number;
  /** What its full mailbox does. The default is `"wait"`. */
  readonly overflow?: MailboxOverflow;
  /** How long a sender waits for room. The default is 30 seconds. */
  readonly emitTimeout?: Duration.Input;
  /** How often it may fail. The default is 10 times in a second, or no limit where `recover` is given. */
  readonly intensity?: Intensity;
  /** Sets a pause after each failure, and ends the cell by ending. */
  readonly recover?: Schedule.Schedule<unknown, unknown, unknown, R> | RecoverOptions;
  /** This long without a failure starts the schedule afresh, unless a timer fails each time. The default is 1 minute. */
  readonly resetAfter?: Duration.Input;
  /** Lets the cell end for good without failing the environment. */
  readonly temporary?: boolean;
  /** Checks the payloads that come through the environment, by topic. The cell gets the schema's output. */
  readonly schemas?: { readonly [Topic in TopicOf<In>]?: StandardSchemaV1<unknown, PayloadOf<In, Topic>> };
}

/** The options of a request whose answer is a `Reply`. */
export interface CellRequestOptions<Reply = unknown> extends EmitOptions {
  /** How long to wait for room and the answer together. The default is 5 seconds. */
  readonly timeout?: Duration.Input;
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

/** Why an event was not accepted. */
export type EmitError =
  | CellLookupError
  | Errors.NoTopic
  | Errors.CellTimeout
  | Errors.MailboxFull
  | Errors.InvalidPayload
  | InvalidOption;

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
  /** Completes when every mailbox is empty and no behavior is at work. */
  readonly drain: Effect.Effect<void>;

  /** Starts a cell, waits for its `init`, and gives its handle. */
  startCell<In = AnyTopics, Out = AnyTopics, R = never, SR = never>(
    id: string,
    behavior: BehaviorSource<In, Out, R>,
    options?: CellOptions<NoInfer<In>, SR>,
  ): Effect.Effect<
    Cell<In, Out>,
    Errors.CellInit | Errors.DuplicateId | Errors.Inactive | Errors.Stopping | InvalidOption,
    Exclude<R | SR, Scope.Scope>
  >;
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

  /** Puts an event into a cell's mailbox, waiting for room if need be. */
  emit<Ref extends CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, EmitOptions>
  ): Effect.Effect<void, EmitError>;
  /** Puts an event that has been made already into a mailbox, waiting for room if need be. */
  emitEvent<Ref extends CellRef>(cell: Ref, event: EventInput<InputOf<Ref>>): Effect.Effect<void, EmitError>;
  /** Emits the events in order, and takes the next only when there is room. It stops at the first that is refused. */
  emitAll<Ref extends CellRef, E = never, R = never>(
    cell: Ref,
    events:
      | Iterable<EventInput<InputOf<Ref>>>
      | AsyncIterable<EventInput<InputOf<Ref>>>
      | Stream.Stream<EventInput<InputOf<Ref>>, E, R>,
  ): Effect.Effect<void, EmitError | E, R>;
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
}
