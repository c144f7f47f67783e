import type { Tracer } from "../../../loop/effect.ts";
import { traceparentOf } from "../../../loop/internal.ts";
import type { Run } from "../../../loop/mod.ts";
import { type Envelope, ForwardingContext, OVERSHOOT } from "../../internal.ts";
import type { CellRef } from "../../mod.ts";
import type { BrokerBinding } from "../binding/broker_binding.ts";
import { Delivery } from "../binding/delivery.ts";
import { MEBIBYTE } from "../broker/broker.ts";
import { CannotEncode, NotDurable } from "../errors.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import type { Answer } from "./partition_state.ts";

/** All that one event emits is saved with it, so it cannot be let out bit by bit. */
const MOST_EMITTED = 16 * MEBIBYTE;

const USE_A_STORE = "A cell with the `store` option keeps scheduled events";

/** What one event has caused. None of it leaves the process before it is saved. */
export interface Turn {
  /** Where the event stands in the log. The ids of what it emits are made from this. */
  readonly place: string;
  /** The first is 1. A new owner counts from there again. */
  readonly attempt: number;
  readonly span: Tracer.Span | undefined;
  readonly emits: string[];
  readonly answers: Answer[];
  /** The characters in those two. */
  size: number;
  state?: string | undefined;
}

/** What a context needs of its instance. */
interface ContextOwner {
  /** It is missing between events. */
  readonly turn: Turn | undefined;
  readonly run: Run<unknown>;
  readonly signal: AbortSignal;
}

/** The context of one key's behavior. What it emits goes into the turn, and from there into the checkpoint. */
export class InstanceContext extends ForwardingContext {
  readonly #binding: BrokerBinding;
  readonly #instance: ContextOwner;

  constructor(binding: BrokerBinding, instance: ContextOwner) {
    super(binding.cellContext);
    this.#binding = binding;
    this.#instance = instance;
  }

  override get run(): Run<unknown> {
    return this.#instance.run;
  }

  override get signal(): AbortSignal {
    return this.#instance.signal;
  }

  override get attempt(): number {
    return this.#instance.turn?.attempt ?? 1;
  }

  /** The cell's own current event is one that it is putting into a log, and has nothing to do with this instance. */
  override get currentEvent(): undefined {
    return undefined;
  }

  override get hasRoom(): boolean {
    return true;
  }

  override roomFor(): undefined {
    return undefined;
  }

  override setTimer(): never {
    throw new NotDurable(this.id, "set a timer");
  }

  override setSchedule(): never {
    throw new NotDurable(this.id, "schedule an event in a partition", USE_A_STORE);
  }

  override cancelSchedule(): never {
    throw new NotDurable(this.id, "cancel an event in a partition", USE_A_STORE);
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    const { cell, cell: { network }, broker } = this.#binding;
    const { turn } = this.#instance;
    // This may be a stray callback, in which a throw would end the process.
    if (turn === undefined) return network.rejectStray(cell, event, new NotDurable(cell.id, "emit between events"));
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
  }
}
