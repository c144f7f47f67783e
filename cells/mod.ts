/**
 * Event-driven networks: cells with bounded mailboxes, typed subscriptions, backpressure and dead letters.
 *
 * @module
 */
export type {
  Behavior,
  BehaviorFactory,
  BehaviorSource,
  BehaviorWork,
  CellContext,
  CellTimer,
  ScheduleOptions,
} from "./api/behavior.ts";
export { InvalidConfiguration } from "./behaviors/configurator.ts";
/** The stock behaviors. */
export * as Behaviors from "./behaviors/mod.ts";
/** Starts environments and makes events. */
export * as Cells from "./cells.ts";
export type { DeadLetter, DeadLetterFilter, DeadLetterPage, Fate, ListedDeadLetter } from "./api/dead_letter.ts";
export type {
  CellLookupError,
  CellOptions,
  CellOutput,
  CellQueryError,
  CellRequestError,
  // Beside the names of httpx, a bare "request" would read as one over HTTP.
  CellRequestOptions,
  ConnectOptions,
  DurableEmitError,
  EmitError,
  Environment,
  EnvironmentError,
  EnvironmentOptions,
  ListenOptions,
  MailboxOverflow,
} from "./api/environment.ts";
export * from "./api/errors.ts";
export type { CellEvent, DeliveryOptions, EmitOptions, EventInput, TopicEvent } from "./api/event.ts";
export { Payload } from "./api/payload.ts";
export type { AnyTopics, Ask, Cell, CellRef, DurableCell, Untyped } from "./api/protocol.ts";
export type {
  CellLimit,
  EventPage,
  EventRecord,
  EventSelection,
  EventState,
  EventWatch,
  StepRecord,
} from "./api/queue.ts";
export type {
  CellSnapshot,
  EnvironmentSnapshot,
  EventCounts,
  StoredSnapshot,
  SubscriptionSnapshot,
} from "./api/snapshot.ts";
export { Topics } from "./api/topics.ts";
export type {
  ChildOptions,
  NotifyOptions,
  StepContext,
  StepOptions,
  WorkflowContext,
  WorkflowOptions,
} from "./api/workflow.ts";
