import type { BehaviorFactory, CellContext } from "../../api/behavior.ts";
import { markLibraryBehavior } from "../../api/builtin.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { AnyBehavior } from "../../api/settings.ts";

/** A context whose topics and services the signature of the behavior has checked. */
export type AnyContext = CellContext<AnyTopics, unknown>;

/** A behavior without its types. Its functions return Work. */
export interface Implementation extends Pick<AnyBehavior, "details" | "intensity"> {
  init?(context: AnyContext): unknown;
  process(event: CellEvent, context: AnyContext): unknown;
  recover?(reason: unknown, context: AnyContext): unknown;
  terminate?(context: AnyContext): unknown;
  save?(): unknown;
  restore?(saved: unknown): void;
  "~onAlarm"?(context: AnyContext): unknown;
}

/** Gives an implementation the types that its signature states. */
export function builtIn<In, Out, R>(make: () => Implementation): BehaviorFactory<In, Out, R> {
  // The compiler cannot relate a topic to its payload while the topics are a type parameter.
  return (() => markLibraryBehavior(make())) as unknown as BehaviorFactory<In, Out, R>;
}
