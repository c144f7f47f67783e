import * as Effect from "effect/Effect";
import * as Stream from "effect/Stream";
import type * as Tracer from "effect/Tracer";
import { knownOptions, millisOption, schemaOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { invocationOf } from "../kernel/backpressure.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { CellRequestOptions, EmitError } from "../api/environment.ts";
import { InvalidPayload, InvalidResponse } from "../api/errors.ts";
import { type EmitOptions, Envelope, type EventInput, sceneOption } from "../api/event.ts";
import type { Network } from "../kernel/network.ts";
import type { CellRef } from "../api/protocol.ts";
import { sendWhenRoom } from "./pending_send.ts";
import { type Caller, inlineEffect } from "./inline_effect.ts";
import { PendingRequest } from "./request.ts";
import { conform } from "../api/schema.ts";

/** The cell that a caller may send to. A stopping network still takes what its own behaviors send. It throws. */
export function resolveTarget(network: Network, ref: CellRef, caller: Caller): RunningCell {
  if (network.closedError !== undefined && invocationOf(caller.context)?.cell.network !== network) {
    throw network.closedError;
  }
  return network.get(ref);
}

/** The span that the caller's events are traced under. */
function spanOf(network: Network, caller: Caller): Tracer.AnySpan | undefined {
  return network.settings.trace ? caller.cache.span : undefined;
}

/** Makes an event and offers it to a cell. Its checks throw. */
export function emit(
  caller: Caller,
  network: Network,
  ref: CellRef,
  topic: string,
  payload: unknown,
  options: EmitOptions | undefined,
): Effect.Effect<void, EmitError> {
  const event = new Envelope(topic, payload, sceneOption(options?.scene), undefined, spanOf(network, caller));
  return offer(resolveTarget(network, ref, caller), event, caller);
}

/** Checks an event from outside, and puts it into the cell's mailbox. */
function offer(cell: RunningCell, event: Envelope, caller: Caller): Effect.Effect<void, EmitError> {
  if (cell.settings.schemas?.has(event.topic)) {
    return Effect.flatMap(
      conformed(cell, event),
      (checked) => sendWhenRoom(cell, checked, invocationOf(caller.context)),
    );
  }
  if (!cell.mailbox.hasRoom) return sendWhenRoom(cell, event, invocationOf(caller.context));
  cell.mailbox.deliver(event);
  return cell.dispatcher.noteArrival() ? Effect.yieldNow : Effect.void;
}

/** Offers an event that the caller has made, or is passing on. */
export function offerInput(cell: RunningCell, input: EventInput, caller: Caller): Effect.Effect<void, EmitError> {
  const event = Envelope.from(input);
  return offer(cell, event.within(event.scene, spanOf(cell.network, caller) ?? event.span), caller);
}

/** Offers every event of an iterable, an async iterable or a stream. */
export function offerAll(cell: RunningCell, events: unknown): Effect.Effect<void, unknown, unknown> {
  if (Stream.isStream(events)) {
    // The element type was checked by the public signature, and each element is checked again when it is offered.
    return Stream.runForEachArray(events as Stream.Stream<EventInput>, (chunk) => offerEach(cell, chunk));
  }
  if (typeof events === "object" && events !== null) {
    if (Symbol.iterator in events) return offerEach(cell, events as Iterable<EventInput>);
    if (Symbol.asyncIterator in events) {
      return offerAll(cell, Stream.orDie(Stream.fromAsyncIterable(events as AsyncIterable<unknown>, (error) => error)));
    }
  }
  throw new InvalidOption("events", "an iterable, an async iterable or a Stream", events);
}

/** How many events are offered in one step of the fiber, so that an endless iterable cannot hold the event loop. */
const STRIDE = 1024;

function offerEach(cell: RunningCell, events: Iterable<EventInput>): Effect.Effect<void, EmitError> {
  return Effect.suspend(() => {
    const iterator = events[Symbol.iterator]();
    const some: Effect.Effect<void, EmitError> = inlineEffect((caller) => {
      for (let count = 0; count < STRIDE; count++) {
        const next = iterator.next();
        if (next.done) return Effect.void;
        const offered = offerInput(resolveTarget(cell.network, cell, caller), next.value, caller);
        if (offered !== Effect.void) return Effect.andThen(offered, some);
      }
      return Effect.andThen(Effect.yieldNow, some);
    });
    return Effect.onError(some, () => Effect.sync(() => iterator.return?.()));
  });
}

const REQUEST_OPTIONS = ["timeout", "scene", "schema"];

/** Sends a request and gives its answer. Its checks throw. */
export function ask(
  caller: Caller,
  network: Network,
  ref: CellRef,
  topic: string,
  payload: unknown,
  options: CellRequestOptions | undefined,
): Effect.Effect<unknown, unknown> {
  const cell = resolveTarget(network, ref, caller);
  if (options !== undefined) knownOptions(options, REQUEST_OPTIONS);
  const timeout = millisOption("timeout", options?.timeout, 5000);
  const schema = options?.schema && schemaOption("schema", options.schema);
  const request = new PendingRequest(cell, invocationOf(caller.context));
  const event = new Envelope(topic, payload, sceneOption(options?.scene), request, spanOf(cell.network, caller));
  const answer = cell.settings.schemas?.has(topic)
    ? Effect.flatMap(conformed(cell, event), (checked) => request.send(checked, timeout))
    : request.send(event, timeout);
  if (schema === undefined) return answer;
  return Effect.flatMap(answer, (value) => conform(schema, value, (it) => new InvalidResponse(cell.id, topic, it)));
}

function conformed(cell: RunningCell, event: Envelope): Effect.Effect<Envelope, InvalidPayload> {
  const { topic, scene, acknowledger, span } = event;
  const schema = cell.settings.schemas!.get(topic)!;
  const checked = conform(schema, event.payload, (issues) => new InvalidPayload(cell.id, topic, issues));
  return Effect.map(checked, (payload) => new Envelope(topic, payload, scene, acknowledger, span));
}
