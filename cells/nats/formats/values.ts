import type { ValueCodec } from "../../../store/internal.ts";
import { valueCodec } from "../../internal.ts";

/** The encoding of payloads, answers and saved state. */
export const values: ValueCodec = valueCodec("broker");
