import { ValueCodec } from "../../../store/internal.ts";
import { Payload } from "../../mod.ts";

/** The encoding of payloads, answers and saved state. */
export const values: ValueCodec = new ValueCodec([
  { kind: "payload", entriesOf: (value) => value instanceof Payload ? value : undefined, from: Payload.from },
]);
