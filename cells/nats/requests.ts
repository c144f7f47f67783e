import { Exit } from "../../loop/effect.ts";
import { knownOptions } from "../../loop/internal.ts";
import { type CellRef, MailboxFull, NoRequest } from "../mod.ts";
import { NatsUnavailable } from "./errors.ts";
import { encodeAnswer } from "./formats/answer.ts";
import { subjectOf, tokenOption } from "./formats/names.ts";
import { decodeEvent, encodeEvent } from "./formats/wire_event.ts";
import { idOf, InboundQueue } from "./binding/inbound_queue.ts";
import { Replies } from "./binding/replies.ts";
import { type ReplyOptions, replyTimeoutOption } from "./settings.ts";
import type { BrokerBinding, Role, SetUp } from "./binding/broker_binding.ts";

/** The most requests that wait in front of a full mailbox. The broker cannot hold them back, so more are refused. */
const MOST_WAITING = 1024;

/** Sends each request that a cell gets to one responder of the service. */
export function planRequester(service: string, options: ReplyOptions): SetUp {
  knownOptions(options, ["replyTimeout"]);
  const subject = subjectOf("request", tokenOption("service", service));
  const timeout = replyTimeoutOption(options);
  return (binding) => requester(new Replies(binding, service, timeout), subject);
}

/** Passes a share of the service's requests to a cell. */
export function planResponder(service: string, into: CellRef): SetUp {
  const subject = subjectOf("request", tokenOption("service", service));
  return (binding) => responder(binding, service, subject, into);
}

async function requester(replies: Replies, subject: string): Promise<Role> {
  const { binding, binding: { broker }, name: service } = replies;
  await broker.checkAccess([], [replies.listening]);
  binding.onClose(broker.onDenied((error) => {
    if (error.subject === subject) replies.failAll(new NatsUnavailable(broker.name, error));
  }));
  return {
    process(event) {
      if (!event.isRequest) throw new NoRequest(event.topic);
      // An outage is the caller's failure. As the cell's it would count against its intensity, and soon end it.
      if (!broker.online) return event.fail(new NatsUnavailable(broker.name));
      replies.expecting(event, (reply) => {
        const text = encodeEvent(event, { reply, traceparent: binding.traceparent(event) }, broker.limit);
        broker.tell(subject, text, { reply });
      });
    },
    details: () => ({ service, open: replies.size }),
  };
}

async function responder(binding: BrokerBinding, service: string, subject: string, into: CellRef): Promise<Role> {
  const { broker } = binding;
  const inbound = new InboundQueue(binding, into);
  binding.cell.network.get(into);
  const listening = binding.listen(subject, ({ data, reply }) => {
    try {
      if (inbound.waiting >= MOST_WAITING) throw new MailboxFull(idOf(into), MOST_WAITING);
      const event = decodeEvent(data);
      if (!reply) throw new NoRequest(event.topic);
      inbound.push({ ...event, id: undefined, reply }, undefined, () => {});
    } catch (error) {
      binding.warn(`has refused a request to "${service}"`, error);
      if (reply) broker.tell(reply, encodeAnswer(Exit.fail(error), broker.limit));
    }
  }, "responders");
  // Once the broker has the subscription, a request from any process finds it.
  await broker.checkAccess([], [listening]);
  return {
    terminate: () => Promise.resolve(listening.leave()),
    details: () => ({ service, into: idOf(into), waiting: inbound.waiting }),
  };
}
