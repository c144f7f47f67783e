import type { Msg } from "@nats-io/nats-core";
import { OpenRequests } from "../../messaging/open_requests.ts";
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
  readonly #open = new OpenRequests<string>();
  readonly #topics = new Map<string, string>();
  readonly #inbox: string;
  #serial = 0;

  constructor(readonly binding: BrokerBinding, readonly name: string, readonly timeout: number) {
    this.#inbox = subjectOf("reply", binding.id);
    this.listening = binding.listen(`${this.#inbox}.*`, (message) => this.#hear(message));
    binding.onClose(() => {
      for (const reply of this.#open.keys) this.#open.forget(reply);
    });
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
    for (const reply of this.#open.keys) this.#open.get(reply)!.answer(Exit.fail(error));
    this.binding.cell.dispatcher.runQueued();
  }

  #keep(reply: string, request: Envelope): void {
    const { id, network } = this.binding.cell;
    const timer = network.timers.after(this.timeout, () => request.fail(new CellTimeout(id, "answer", this.timeout)));
    this.#topics.set(reply, request.topic);
    this.#open.add(reply, request.acknowledger!, () => {
      timer.cancel();
      this.#topics.delete(reply);
    });
  }

  #hear(message: Msg): void {
    this.#open.get(message.subject)?.answer(this.#outcomeOf(message));
    this.binding.cell.dispatcher.runQueued();
  }

  #outcomeOf(message: Msg): Exit.Exit<unknown, unknown> {
    if (message.headers?.code === NO_RESPONDERS) return Exit.fail(new NoResponder(this.name));
    try {
      return decodeAnswer(message.data);
    } catch (error) {
      return Exit.fail(new InvalidResponseEvent(this.binding.cell.id, this.#topics.get(message.subject)!, error));
    }
  }
}
