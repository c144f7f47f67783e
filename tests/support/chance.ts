/** Numbers from 0 up to 1 that look random, and are the same for the same seed. */
export function chance(seed: number): () => number {
  // The multiplication keeps neighbouring seeds from starting alike.
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Whole numbers and choices from `chance`. */
export function dice(seed: number) {
  const random = chance(seed);
  const below = (count: number) => Math.floor(random() * count);
  return { random, below, pick: <T>(...choices: T[]): T => choices[below(choices.length)] };
}
