import { type CellEvent, Envelope, type EventInput } from "../../api/event.ts";

/** The event that goes on in place of another. If that was a request, an answer to this one reaches its caller. */
export function rewrite(original: CellEvent | EventInput, replacement: EventInput): EventInput {
  const event = Envelope.from(replacement);
  if (!(original instanceof Envelope) || !original.isRequest || event.isRequest) return event;
  return new Envelope(event.topic, event.payload, event.scene, original.acknowledger);
}
