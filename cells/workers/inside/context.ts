import * as Effect from "effect/Effect";
import { Envelope, OVERSHOOT, sceneOption } from "../../internal.ts";
import {
  type AnyTopics,
  type CellContext,
  type CellRef,
  type EmitError,
  type EmitOptions,
  type EventInput,
  MailboxFull,
} from "../../mod.ts";
import { packPayload } from "../packing.ts";
import type { Guest } from "./guest.ts";
import { Receipt } from "./receipt.ts";

/** A behavior's context, with services of any kind. */
export type AnyContext = CellContext<AnyTopics, unknown>;

/**
 * The context of a behavior in a worker. Timers and Effects are those of the worker's own cell, and events go out to the
 * real one. `isAtHand` tells whether an emit belongs to the event that is being handled.
 */
export function workerContext(guest: Guest, inner: AnyContext, isAtHand: () => boolean): AnyContext {
  const { outbox } = guest;
  const out = (event: Envelope, to?: CellRef): void => {
    if (outbox.debt >= OVERSHOOT) throw new MailboxFull(inner.id, OVERSHOOT);
    const { topic, acknowledger } = event;
    const atHand = isAtHand();
    const passes = acknowledger instanceof Receipt ? acknowledger.number : undefined;
    const target = to === undefined ? undefined : String(typeof to === "object" ? to?.id : to);
    outbox.spend(["emit", topic, packPayload(event), atHand, passes, event.isRequest, target], atHand);
  };
  const make = (topic: string, payload?: unknown, options?: EmitOptions): Envelope =>
    new Envelope(topic, payload, sceneOption(options?.scene));
  const emit = (topic: string, payload?: unknown, options?: EmitOptions): void => out(make(topic, payload, options));

  return {
    id: inner.id,
    environment: inner.environment,
    get subscribers() {
      return guest.subscribers;
    },
    get now() {
      return inner.now;
    },
    emit,
    emitEvent: (event) => out(Envelope.from(event)),
    emitWait: (topic: string, payload?: unknown, options?: EmitOptions) =>
      // `NotCloneable` is the one error more than in process, where the behavior's types were settled.
      Effect.andThen(
        outbox.credit,
        Effect.try({ try: () => emit(topic, payload, options), catch: (it) => it as EmitError }),
      ),
    send: (to: CellRef, topic: string, payload?: unknown, options?: EmitOptions) =>
      out(make(topic, payload, options), to ?? String(to)),
    sendEvent: (to: CellRef, event: object) => out(Envelope.from(event as EventInput), to ?? String(to)),
    after: inner.after,
    every: inner.every,
    run: inner.run,
  };
}
