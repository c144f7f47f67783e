import { pbkdf2Sync } from "node:crypto";
import type { Behavior } from "@tidewell/core/cells";

/** The work for each topic. The heavy one is native code, which runs equally fast in every thread, unlike a JIT's. */
export const WORK: Record<string, (seed: number) => number> = {
  heavy: (seed) => pbkdf2Sync(`${seed}`, "salt", 10_000, 2, "sha256").readUInt16BE(),
  trivial: (seed) => seed + 1,
};

export default { process: ({ topic, payload }, { emit }) => emit("stirred", WORK[topic](payload)) } satisfies Behavior;
