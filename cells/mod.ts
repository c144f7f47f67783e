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
} from "./api/behavior.ts";
export { InvalidConfiguration } from "./behaviors/configurator.ts";
/** The stock behaviors. */
export * as Behaviors from "./behaviors/mod.ts";
/** Starts environments and makes events. */
export * as Cells from "./cells.ts";
export type { DeadLetter } from "./api/dead_letter.ts";
export type {
  CellLookupError,
  CellOptions,
  CellOutput,
  CellRequestError,
  // Beside the names of httpx, a bare "request" would read as one over HTTP.
  CellRequestOptions,
  EmitError,
  Environment,
  EnvironmentError,
  EnvironmentOptions,
  ListenOptions,
  MailboxOverflow,
} from "./api/environment.ts";
export * from "./api/errors.ts";
export type { CellEvent, EmitOptions, EventInput, TopicEvent } from "./api/event.ts";
export { Payload } from "./api/payload.ts";
export type { AnyTopics, Ask, Cell, CellRef, Untyped } from "./api/protocol.ts";
export type { CellSnapshot, EnvironmentSnapshot, EventCounts, SubscriptionSnapshot } from "./api/snapshot.ts";
export { Topics } from "./api/topics.ts";
