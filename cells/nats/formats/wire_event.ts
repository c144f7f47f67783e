import { Buffer } from "node:buffer";
import { optionalText, readVersioned, textField } from "../../../store/internal.ts";
import type { Envelope } from "../../internal.ts";
import { CannotEncode } from "../errors.ts";
import { values } from "./values.ts";

/** What travels beside an event's topic and payload. */
export interface Labels {
  /** The same in every delivery of this event. */
  readonly id?: string | undefined;
  /** The key of an event for a partitioned cell. */
  readonly key?: string | undefined;
  /** The one cell that a partitioned behavior has sent it to. */
  readonly to?: string | undefined;
  /** The subject that takes the answer, if it is a request. */
  readonly reply?: string | undefined;
  /** The span that it was sent under. */
  readonly traceparent?: string | undefined;
}

/** An event as it was read. */
export interface WireEvent extends Labels {
  readonly topic: string;
  readonly payload: unknown;
}

/** An event must not be able to point an answer at a stream, or at the broker's own API. */
const REPLY = /^tidewell\.reply\.[\w-]{1,64}\.\d{1,16}$/;

/** An event as one line of JSON, of at most `limit` bytes. It throws `CannotEncode`. */
export function encodeEvent({ topic, payload, scene }: Envelope, labels: Labels, limit: number): string {
  if (scene !== undefined) throw new CannotEncode("event.scene", "a scene, which lives in one process");
  const head = JSON.stringify({ v: 1, topic, ...labels });
  const text = payload === undefined
    ? head
    : `${head.slice(0, -1)},"payload":${values.encode(payload, "payload", limit)}}`;
  return within(limit, "event", text);
}

/** Gives the text if its UTF-8 takes at most `limit` bytes. It throws `CannotEncode`. */
export function within(limit: number, what: string, text: string): string {
  if (text.length * 3 <= limit || Buffer.byteLength(text) <= limit) return text;
  throw new CannotEncode(what, `past the limit of ${limit} bytes`);
}

/** Reads an event. It throws `CannotDecode` or `UnknownVersion`. */
export function decodeEvent(data: Uint8Array | string): WireEvent {
  return readVersioned("event", data, (fields) => {
    const topic = textField(fields, "topic");
    const reply = optionalText(fields, "reply");
    if (topic === "") throw new TypeError('"topic" is empty');
    if (reply !== undefined && !REPLY.test(reply)) throw new TypeError('"reply" is no subject for answers');
    return {
      topic,
      payload: values.revive(fields.payload),
      id: optionalText(fields, "id"),
      key: optionalText(fields, "key"),
      to: optionalText(fields, "to"),
      reply,
      traceparent: optionalText(fields, "traceparent"),
    };
  });
}
