import { Buffer } from "node:buffer";
import {
  countField,
  type Fields,
  optionalText,
  readVersioned,
  textField,
  versionedFields,
} from "../../../store/internal.ts";
import type { Envelope } from "../../internal.ts";
import { CannotEncode } from "../errors.ts";
import { values } from "./values.ts";

/**
 * The events that have left a queue for good: those before `sequence` that were stored from `since` to `until`. A queue
 * that is made anew or restored uses its sequence numbers again, but at other times.
 */
export interface QueueFloor {
  readonly sequence: number;
  readonly since: number;
  readonly until: number;
}

/** An event's place in a queue. Times are the broker's, in milliseconds. */
export interface QueuePlace {
  /** The version of this record, which is stored inside an event. */
  readonly v: 1;
  readonly queue: string;
  readonly sequence: number;
  readonly time: number;
  /** The id that its publisher gave it. */
  readonly id?: string | undefined;
  /** The queue's floor when the event was delivered. */
  readonly floor: QueueFloor;
}

/** What travels beside an event's topic and payload. */
interface Labels {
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
  /** Where it stood in a queue that fed it straight into a partitioned cell. */
  readonly from?: QueuePlace | undefined;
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
      from: fields.from === undefined ? undefined : placeOf(versionedFields("place in a queue", fields.from)),
    };
  });
}

function placeOf(fields: Fields): QueuePlace {
  return {
    v: 1,
    queue: textField(fields, "queue"),
    sequence: countField(fields, "sequence"),
    time: countField(fields, "time"),
    id: optionalText(fields, "id"),
    floor: floorOf(fields.floor as Fields), // Each field is checked there.
  };
}

function floorOf(fields: Fields): QueueFloor {
  return {
    sequence: countField(fields, "sequence"),
    since: countField(fields, "since"),
    until: countField(fields, "until"),
  };
}
