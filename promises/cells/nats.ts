// The Promise form of a connection to NATS. Its types go by shape, so that this entry needs no package of NATS's.
import type * as Core from "../../cells/mod.ts";
import type * as CoreLoop from "../../loop/mod.ts";
import type { Plain } from "../base/plain.ts";
import { coreOf, forward } from "../base/view.ts";
import { type Observable, ObservableView, type OtherMembers } from "../loop/observable.ts";
import { coreSource } from "./adapter.ts";
import type { Behavior, ReadyBehavior } from "./behavior.ts";
import { coreCallbacks } from "./callbacks.ts";
import type { CellEvent } from "./event.ts";

/** What a connection has, and no other part. */
export interface Partitioning<Options = never> extends CoreLoop.Observable {
  partitioned(name: string, behavior: never, options: Options): unknown;
}

/** The members of a behavior whose state can be stored. */
export interface Saving<State> {
  /** Returns the state, after each event. `undefined` means that there is nothing to keep for this key. */
  save(): State | undefined;
  /** Takes what `save` returned last. It is not called for a key with nothing kept. */
  restore(state: State): void;
}

/** The Promise form of a connection. */
export type ConnectionOf<Connection extends Partitioning> = Observable & OtherMembers<Connection, "partitioned"> & {
  /** Runs one instance of a behavior for each key, in whichever process owns the key's partition. */
  partitioned<In = Core.AnyTopics, Out = Core.AnyTopics, State = unknown>(
    name: string,
    behavior: (key: string) => Behavior<In, Out> & Saving<State>,
    options: Plain<Omit<Parameters<Connection["partitioned"]>[2], "key">> & {
      /** Returns an event's key. A number is the same key as its text. */
      readonly key: (event: CellEvent<NoInfer<In>>) => string | number;
    },
  ): ReadyBehavior<In, Out>;
};

/** The view of a connection. */
export class ConnectionView extends ObservableView<Partitioning<unknown>> {
  partitioned(name: string, behavior: unknown, options: unknown): unknown {
    return coreOf(this).partitioned(name, coreSource(behavior) as never, coreCallbacks(options)); // The core checks it.
  }
}

forward(ConnectionView, [
  "connected",
  "publisher",
  "consumer",
  "requester",
  "responder",
  "deadLetters",
  "dropDeadLetters",
]);
