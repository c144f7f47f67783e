import type { Behavior } from "@tidewell/core/cells";

/** Work that needs only the processor: `rounds` steps of a xorshift generator. */
export function stir(seed: number, rounds: number): number {
  let state = seed + 1;
  for (let round = 0; round < rounds; round++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  return state & 0xffff;
}

/** The rounds for each topic. */
export const ROUNDS: Record<string, number> = { heavy: 1_000_000, trivial: 1 };

export default {
  process: ({ topic, payload }, { emit }) => emit("stirred", stir(payload, ROUNDS[topic])),
} satisfies Behavior;
