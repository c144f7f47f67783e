import * as Stream from "effect/Stream";
import { Context, Effect, Tracer } from "../../loop/effect.ts";
import {
  activeDenoSpan,
  type Caller,
  inlineEffect,
  knownOptions,
  millisOption,
  runWork,
  schemaOption,
  tracesToDeno,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { invocationOf } from "../kernel/backpressure.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { CellRequestOptions, EmitError } from "../api/environment.ts";
import { type Delivery, deliveryOption, idOption } from "../api/delivery.ts";
import type { Due } from "../api/due.ts";
import { CellTimeout, Inactive, InvalidPayload, InvalidResponse, NotDurable } from "../api/errors.ts";
import { type DeliveryOptions, Envelope, type EventInput, sceneOption } from "../api/event.ts";
import type { Network } from "../kernel/network.ts";
import type { CellRef } from "../api/protocol.ts";
import { sendWhenRoom } from "./pending_send.ts";
import { rank } from "./open_events.ts";
import { PendingRequest } from "./request.ts";
import { Receipt } from "./receipt.ts";
import { schedulesOf } from "./schedules.ts";
import { seenIdsOf } from "./seen_ids.ts";
import { resultOf } from "./watchers.ts";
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
  return network.settings.trace ? senderSpan(caller) : undefined;
}

/** Deno's active span comes first: `async` code has no other, and in a fiber it is the fiber's own. */
function senderSpan({ context }: Caller): Tracer.AnySpan | undefined {
  return (tracesToDeno(context) ? activeDenoSpan() : undefined) ?? Context.getOrUndefined(context, Tracer.ParentSpan);
}

/** Makes an event and offers it to a cell. Its checks throw. */
export function emit(
  caller: Caller,
  network: Network,
  ref: CellRef,
  topic: string,
  payload: unknown,
  options: DeliveryOptions | undefined,
): Effect.Effect<void, unknown> {
  const span = spanOf(network, caller);
  if (options === undefined && span === undefined) {
    const event = new Envelope(topic, payload);
    return offer(resolveTarget(network, ref, caller), event, caller);
  }
  const event = new Envelope(topic, payload, sceneOption(options?.scene), undefined, span);
  const cell = resolveTarget(network, ref, caller);
  const delivery = options === undefined ? undefined : deliveryOption(options);
  return delivery ? offerChecked(cell, event, caller, delivery) : offer(cell, event, caller);
}

/** Checks an event from outside, and puts it into the cell's mailbox. */
function offer(cell: RunningCell, event: Envelope, caller: Caller): Effect.Effect<void, unknown> {
  const { schemas, work } = cell.settings;
  if (schemas !== undefined || work !== undefined) return offerChecked(cell, event, caller, undefined);
  return put(cell, event, caller);
}

function put(cell: RunningCell, event: Envelope, caller: Caller): Effect.Effect<void, EmitError> {
  if (!cell.mailbox.hasRoom) return sendWhenRoom(cell, event, invocationOf(caller.context));
  cell.mailbox.deliver(event);
  return cell.dispatcher.noteArrival() ? Effect.yieldNow : Effect.void;
}

/** Offers an event that a schema, an id, a delay or the cell's executor has a say in. */
function offerChecked(
  cell: RunningCell,
  event: Envelope,
  caller: Caller,
  delivery: Delivery | undefined,
  receipt?: Receipt,
): Effect.Effect<void, unknown> {
  if (!cell.settings.schemas?.has(event.topic)) return accept(cell, event, caller, delivery, receipt);
  return Effect.flatMap(
    conformed(cell, event),
    (checked) => inlineEffect((caller) => accept(cell, checked, caller, delivery, receipt)),
  );
}

function accept(
  cell: RunningCell,
  event: Envelope,
  caller: Caller,
  delivery: Delivery | undefined,
  shared: Receipt | undefined,
): Effect.Effect<void, unknown> {
  if (cell.settings.work?.store !== undefined && !event.isRequest) {
    if (delivery?.transaction !== undefined) return emitInTransaction(cell, event, delivery);
    const receipt = shared ?? new Receipt(cell, delivery);
    const sent = put(cell, receipt.attachTo(event), caller);
    if (shared) return sent;
    return sent === Effect.void ? receipt.wait : Effect.andThen(sent, receipt.wait);
  }
  if (delivery === undefined) return acceptInMemory(cell, event, undefined, caller);
  checkInMemory(cell, delivery);
  const ranked = delivery.priority === undefined ? event : event.with({ priority: delivery.priority });
  if (delivery.id === undefined) return acceptInMemory(cell, ranked, delivery.due, caller);
  return seenIdsOf(cell).once(delivery, ranked, (event, due, caller) => acceptInMemory(cell, event, due, caller));
}

function acceptInMemory(
  cell: RunningCell,
  event: Envelope,
  due: Due | undefined,
  caller: Caller,
): Effect.Effect<void, unknown> {
  const refusal = cell.executor?.objectTo(event, due !== undefined);
  if (refusal) return Effect.fail(refusal);
  if (due !== undefined) {
    if (!cell.mailbox.isOpen) throw new Inactive("cell", cell.id);
    schedulesOf(cell).add(event, due, undefined);
    return Effect.void;
  }
  if (event.priority === 0 || cell.executor !== undefined) return put(cell, event, caller);
  return Effect.map(put(cell, event, caller), () => rank(cell, event));
}

function checkInMemory(cell: RunningCell, { transaction, priority, replaces, series }: Delivery): void {
  if (transaction !== undefined) {
    throw new InvalidOption("transaction", "left out for a cell without a `store`", transaction);
  }
  if (priority ?? replaces ?? series) refuseOnBroker(cell, "take `priority`, `replace` or `repeat`");
  // Its plain events would have to look for their place too.
  if (priority! < 0 && cell.executor === undefined) {
    throw new InvalidOption("priority", "0 or more for a cell that has no option for I/O, such as `retry`", priority);
  }
}

/** Throws `NotDurable` for a cell whose events are at a broker. */
export function refuseOnBroker(cell: RunningCell, what: string): void {
  if (cell.cold?.outage !== undefined) {
    throw new NotDurable(cell.id, `${what}, as its events are in NATS`, "Use a `store`");
  }
}

/** Whether its id is a repeat shows only after the commit, so it counts as taken. */
function emitInTransaction(cell: RunningCell, event: Envelope, delivery: Delivery): Effect.Effect<void, unknown> {
  if (cell.settings.work!.store!.isVolatile) checkInMemory(cell, delivery);
  if (!cell.mailbox.isOpen) throw new Inactive("cell", cell.id);
  const records = cell.executor!.records!;
  const statement = Effect.tryPromise({ try: () => records.statementFor(event, delivery), catch: (error) => error });
  const running = Effect.flatMap(statement, (parts) => runWork(() => delivery.transaction!(...parts)));
  // An Effect that the function returns gets the services of the caller.
  return Effect.as(running as Effect.Effect<unknown, unknown>, delivery.id === undefined ? undefined : true);
}

/** Offers an event that the caller has made, or is passing on. */
export function offerInput(
  cell: RunningCell,
  input: EventInput,
  caller: Caller,
  receipt?: Receipt,
): Effect.Effect<void, unknown> {
  const given = Envelope.from(input);
  const event = given.within(given.scene, spanOf(cell.network, caller) ?? given.span);
  return receipt === undefined ? offer(cell, event, caller) : offerChecked(cell, event, caller, undefined, receipt);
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

function offerEach(cell: RunningCell, events: Iterable<EventInput>): Effect.Effect<void, unknown> {
  return Effect.suspend(() => {
    const iterator = events[Symbol.iterator]();
    // The events for a durable cell share one wait for the disk, and so its commits.
    const receipt = cell.settings.work?.store && new Receipt(cell, undefined);
    const some: Effect.Effect<void, unknown> = inlineEffect((caller) => {
      for (let count = 0; count < STRIDE; count++) {
        if (receipt?.hasFailed) return Effect.void;
        const next = iterator.next();
        if (next.done) return Effect.void;
        const offered = offerInput(resolveTarget(cell.network, cell, caller), next.value, caller, receipt);
        if (offered !== Effect.void) return Effect.andThen(offered, some);
      }
      return Effect.andThen(Effect.yieldNow, some);
    });
    // The events before one that is refused are accepted, so they too are stored by the end.
    const all = receipt ? Effect.flatMap(Effect.exit(some), (exit) => Effect.andThen(receipt.wait, exit)) : some;
    return Effect.onError(all, () => Effect.sync(() => iterator.return?.()));
  });
}

const REQUEST_OPTIONS = ["timeout", "id", "scene", "schema"];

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
  const request = options?.id === undefined ? new PendingRequest(cell, invocationOf(caller.context)) : undefined;
  const event = new Envelope(topic, payload, sceneOption(options?.scene), request, spanOf(cell.network, caller));
  const answer = request === undefined
    ? askOnce(cell, event, caller, idOption(options!.id!), timeout)
    : cell.settings.schemas?.has(topic)
    ? Effect.flatMap(conformed(cell, event), (checked) => request.send(checked, timeout))
    : request.send(event, timeout);
  if (schema === undefined) return answer;
  return Effect.flatMap(answer, (value) => conform(schema, value, (it) => new InvalidResponse(cell.id, topic, it)));
}

/** A request with an id is an emit, and a wait for its result. */
function askOnce(
  cell: RunningCell,
  event: Envelope,
  caller: Caller,
  id: string,
  timeout: number,
): Effect.Effect<unknown, unknown> {
  refuseOnBroker(cell, "take a request with an `id`");
  const sent = offerChecked(cell, event, caller, { id, due: undefined, isRequest: true });
  const timedOut = Effect.callback<never, CellTimeout>((resume) => {
    const timer = cell.network.timers.after(
      timeout,
      () => resume(Effect.fail(new CellTimeout(cell.id, "answer", timeout))),
    );
    return Effect.sync(() => timer.cancel());
  });
  return Effect.raceFirst(Effect.andThen(sent, resultOf(cell, id, true)), timedOut);
}

function conformed(cell: RunningCell, event: Envelope): Effect.Effect<Envelope, InvalidPayload> {
  const { topic, scene, acknowledger, span, knownId } = event;
  const schema = cell.settings.schemas!.get(topic)!;
  const input = cell.executor?.records?.encodeInput(event.payload);
  const checked = conform(schema, event.payload, (issues) => new InvalidPayload(cell.id, topic, issues));
  return Effect.map(checked, (payload) => {
    const output = new Envelope(topic, payload, scene, acknowledger, span, knownId);
    return input === undefined ? output : output.with({ input });
  });
}
