/** Numbers from 0 up to 1 that look random, and are the same for the same seed. */
export function chance(seed: number): () => number {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}
