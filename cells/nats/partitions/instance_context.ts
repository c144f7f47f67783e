import * as Effect from "effect/Effect";
import { traceparentOf } from "../../../loop/internal.ts";
import { Envelope, OVERSHOOT, sceneOption } from "../../internal.ts";
import type { AnyTopics, CellContext, CellRef, EmitOptions, EventInput } from "../../mod.ts";
import { MEBIBYTE } from "../broker/broker.ts";
import { Delivery } from "../binding/delivery.ts";
import { CannotEncode, NotDurable } from "../errors.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import type { Instance } from "./instance.ts";

/** All that one event emits is saved with it, so it cannot be let out bit by bit. */
const MOST_EMITTED = 16 * MEBIBYTE;

/** The context of one key's behavior. What it emits goes into the turn, and from there into the checkpoint. */
export function instanceContext(instance: Instance): CellContext<AnyTopics, unknown> {
  const { cell, broker } = instance.context.binding;
  const { network } = cell;

  const record = (event: Envelope, to?: CellRef): void => {
    const { turn } = instance;
    if (turn === undefined) {
      // This may be a stray callback, in which a throw would end the process.
      network.stoppedTotals.accepted++;
      return network.deadLetters.add(cell.id, event, new NotDurable(cell.id, "emit between events"));
    }
    const text = encodeEvent(event, {
      id: `${turn.place}.${turn.emits.length}`,
      to: to === undefined ? undefined : network.get(to).id,
      reply: Delivery.of(event)?.reply,
      traceparent: traceparentOf(turn.span),
    }, broker.limit);
    if (turn.size + text.length > MOST_EMITTED || turn.emits.length >= OVERSHOOT) {
      throw new CannotEncode("the output of one event", `past ${OVERSHOOT} events or ${MOST_EMITTED} bytes`);
    }
    turn.size += text.length;
    turn.emits.push(text);
  };
  const make = (topic: string, payload?: unknown, options?: EmitOptions): Envelope => {
    return new Envelope(topic, payload, sceneOption(options?.scene));
  };
  const noTimer = (): never => {
    throw new NotDurable(cell.id, "set a timer");
  };

  return {
    id: cell.id,
    environment: network.environment,
    get subscribers() {
      return cell.subscriptions.ids;
    },
    get now() {
      return network.clock.currentTimeMillisUnsafe();
    },
    get run() {
      return instance.run;
    },
    emit: (...event: Parameters<typeof make>) => record(make(...event)),
    emitEvent: (event: EventInput) => record(Envelope.from(event)),
    emitWait: (...event: Parameters<typeof make>) => Effect.sync(() => record(make(...event))),
    send: (to: CellRef, topic: string, payload?: unknown, options?: EmitOptions) => {
      record(make(topic, payload, options), to);
    },
    sendEvent: (to: CellRef, event: EventInput) => record(Envelope.from(event), to),
    after: noTimer,
    every: noTimer,
  };
}
