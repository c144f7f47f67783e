import type { Msg } from "@nats-io/nats-core";
import * as Exit from "effect/Exit";
import type { Timer } from "../../loop/internal.ts";
import type { Envelope } from "../internal.ts";
import { CellTimeout, InvalidResponseEvent, MailboxFull } from "../mod.ts";
import { NoResponder } from "./errors.ts";
import { decodeAnswer } from "./formats/answer.ts";
import { subjectOf } from "./formats/names.ts";
import type { Station } from "./station.ts";

/** The most requests of one cell that wait for an answer. */
const MOST_OPEN = 65_536;

/** The status with which the server answers in place of a missing subscriber. */
const NO_RESPONDERS = 503;

/** The requests that a cell has sent to the broker, until their answers come. */
export class Replies {
  readonly #open = new Map<string, { readonly request: Envelope; readonly timer: Timer }>();
  readonly #inbox: string;
  #serial = 0;

  constructor(readonly station: Station, readonly name: string, readonly timeout: number) {
    this.#inbox = subjectOf("reply", station.id);
    station.listen(`${this.#inbox}.*`, (message) => this.#hear(message));
    station.onClose(() => this.#open.forEach(({ timer }) => timer.cancel()));
  }

  get size(): number {
    return this.#open.size;
  }

  /** Gives what `write` makes of the subject for this event's answer, which only a request has. */
  expecting<A>(event: Envelope, write: (reply: string | undefined) => A): A {
    if (!event.isRequest) return write(undefined);
    const { cell } = this.station;
    if (this.#open.size >= MOST_OPEN) throw new MailboxFull(cell.id, MOST_OPEN);
    const reply = `${this.#inbox}.${++this.#serial}`;
    const written = write(reply);
    const timer = cell.network.timers.after(this.timeout, () => {
      this.#open.delete(reply);
      event.fail(new CellTimeout(cell.id, "answer", this.timeout));
    });
    this.#open.set(reply, { request: event, timer });
    return written;
  }

  #hear(message: Msg): void {
    const open = this.#open.get(message.subject);
    if (open === undefined) return;
    this.#open.delete(message.subject);
    open.timer.cancel();
    open.request.ticket!.answer(this.#outcomeOf(message, open.request));
    this.station.cell.dispatcher.pump();
  }

  #outcomeOf(message: Msg, { topic }: Envelope): Exit.Exit<unknown, unknown> {
    if (message.headers?.code === NO_RESPONDERS) return Exit.fail(new NoResponder(this.name));
    try {
      return decodeAnswer(message.data);
    } catch (error) {
      return Exit.fail(new InvalidResponseEvent(this.station.cell.id, topic, error));
    }
  }
}
