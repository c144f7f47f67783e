import type { Msg } from "@nats-io/nats-core";
import { Exit } from "../../../loop/effect.ts";
import type { Envelope } from "../../internal.ts";
import { CellTimeout, InvalidResponseEvent, MailboxFull } from "../../mod.ts";
import type { Listening } from "../broker/broker.ts";
import { NatsUnavailable, NoResponder } from "../errors.ts";
import { decodeAnswer } from "../formats/answer.ts";
import { subjectOf } from "../formats/names.ts";
import type { BrokerBinding } from "./broker_binding.ts";

/** The most requests of one cell that wait for an answer. */
const MOST_OPEN = 65_536;

/** The status with which the server answers in place of a missing subscriber. */
const NO_RESPONDERS = 503;

/** The requests that a cell has sent to the broker, until their answers come or nobody waits for them. */
export class Replies {
  readonly listening: Listening;
  readonly #open = new Map<string, { readonly request: Envelope; readonly forget: () => void }>();
  readonly #inbox: string;
  #serial = 0;

  constructor(readonly binding: BrokerBinding, readonly name: string, readonly timeout: number) {
    this.#inbox = subjectOf("reply", binding.id);
    this.listening = binding.listen(`${this.#inbox}.*`, (message) => this.#hear(message));
    binding.onClose(() => this.#open.forEach(({ forget }) => forget()));
  }

  get size(): number {
    return this.#open.size;
  }

  /** Returns what `write` makes of the subject for this event's answer, which only a request has. */
  expecting<A>(event: Envelope, write: (reply: string | undefined) => A): A {
    if (!event.isRequest) return write(undefined);
    const { cell } = this.binding;
    if (this.#open.size >= MOST_OPEN) throw new MailboxFull(cell.id, MOST_OPEN);
    this.#serial++;
    const reply = `${this.#inbox}.${this.#serial}`;
    const written = write(reply);
    // The request goes out all the same, as one does whose answer is lost.
    if (this.listening.denied) event.fail(new NatsUnavailable(this.binding.broker.name, this.listening.denied));
    if (!event.acknowledger!.isOver) this.#keep(reply, event);
    return written;
  }

  /** Fails every request that waits for an answer. */
  failAll(error: unknown): void {
    for (const { request } of this.#open.values()) request.fail(error);
    this.binding.cell.dispatcher.runQueued();
  }

  #keep(reply: string, request: Envelope): void {
    const { id, network } = this.binding.cell;
    const timer = network.timers.after(this.timeout, () => request.fail(new CellTimeout(id, "answer", this.timeout)));
    const forget = (): void => {
      this.#open.delete(reply);
      timer.cancel();
      unwatch();
    };
    const unwatch = request.acknowledger!.whenOver(forget);
    this.#open.set(reply, { request, forget });
  }

  #hear(message: Msg): void {
    const open = this.#open.get(message.subject);
    if (open === undefined) return;
    open.request.acknowledger!.answer(this.#outcomeOf(message, open.request));
    this.binding.cell.dispatcher.runQueued();
  }

  #outcomeOf(message: Msg, { topic }: Envelope): Exit.Exit<unknown, unknown> {
    if (message.headers?.code === NO_RESPONDERS) return Exit.fail(new NoResponder(this.name));
    try {
      return decodeAnswer(message.data);
    } catch (error) {
      return Exit.fail(new InvalidResponseEvent(this.binding.cell.id, topic, error));
    }
  }
}
