// What the killed service and its test agree on.
export const KEYS = 8;
export const WINDOW = 10;

export const failsOnce = (n: number) => n % 7 === 3;
export const failsForGood = (n: number) => n % 41 === 17;
export const isEchoed = (n: number) => n % 3 === 0;

/** A digest of a sequence, which any loss, repeat or swap changes. */
export const mix = (digest: number, n: number) => (Math.imul(digest, 31) + n + 1) | 0;
