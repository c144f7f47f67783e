// What a broker and a store share: how values are written, and where a key belongs. Neither can ever change.
import { type MapClass, ValueCodec } from "../../store/internal.ts";
import { Envelope } from "./event.ts";
import { Payload } from "./payload.ts";

const PAYLOAD: MapClass = {
  kind: "payload",
  entriesOf: (value) => value instanceof Payload ? value : undefined,
  from: Payload.from,
};

/** An event inside a payload, such as one of a window's. Its scene, and the caller of a request, are not kept. */
const EVENT: MapClass = {
  kind: "event",
  entriesOf(value) {
    if (!(value instanceof Envelope)) return undefined;
    const entries: Array<[string, unknown]> = [["topic", value.topic], ["payload", value.payload]];
    if (value.knownId !== undefined) entries.push(["id", value.knownId]);
    return entries;
  },
  from(entries) {
    const event = new Envelope(entries.get("topic") as string, entries.get("payload")); // It checks the topic.
    return entries.has("id") ? event.with({ id: String(entries.get("id")) }) : event;
  },
};

/** Makes the encoding of payloads, answers and saved state. A broker's first format has no events inside them. */
export function valueCodec(holder: "broker" | "store"): ValueCodec {
  return new ValueCodec(holder === "broker" ? [PAYLOAD] : [PAYLOAD, EVENT]);
}

/** Returns which of `count` places a key belongs to. It spreads keys that differ only in their last digit too. */
export function placeOf(key: string, count: number): number {
  let hash = 0;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x9e3779b1);
  return Math.floor((hash >>> 0) / 2 ** 32 * count);
}
