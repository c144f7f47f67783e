/**
 * Event-driven networks: cells with bounded mailboxes, typed subscriptions, backpressure and dead letters.
 *
 * @module
 */
export type { Behavior, BehaviorFactory, BehaviorSource, BehaviorWork, CellContext, CellTimer } from "./behavior.ts";
export { InvalidConfiguration } from "./behaviors/configurator.ts";
/** The stock behaviors. */
export * as Behaviors from "./behaviors/mod.ts";
/** Starts environments and makes events. */
export * as Cells from "./cells.ts";
export type { DeadLetter } from "./dead_letters.ts";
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
} from "./environment.ts";
export * from "./errors.ts";
export type { CellEvent, EmitOptions, EventInput, TopicEvent } from "./event.ts";
export { Payload } from "./payload.ts";
export type { AnyTopics, Ask, Cell, CellRef, Untyped } from "./protocol.ts";
export type { CellSnapshot, EnvironmentSnapshot, EventCounts, SubscriptionSnapshot } from "./snapshot.ts";
export { Topics } from "./topics.ts";
