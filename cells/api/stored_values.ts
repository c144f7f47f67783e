// How payloads are written in a broker and a store, and which partition or worker a key belongs to.
import type { MapClass } from "../../store/internal.ts";
import { Payload } from "./payload.ts";

/** The class of payloads, for the encoding of values. */
export const PAYLOAD: MapClass = {
  kind: "payload",
  entriesOf: (value) => value instanceof Payload ? value : undefined,
  from: Payload.from,
};

/** Returns which of `count` places a key belongs to. It spreads keys that differ only in their last digit too. */
export function placeOf(key: string, count: number): number {
  let hash = 0;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x9e3779b1);
  return Math.floor((hash >>> 0) / 2 ** 32 * count);
}
