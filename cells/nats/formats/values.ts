import { ValueCodec } from "../../../store/internal.ts";
import { PAYLOAD } from "../../internal.ts";

/** The encoding of payloads, answers and saved state. */
export const values: ValueCodec = new ValueCodec([PAYLOAD]);
