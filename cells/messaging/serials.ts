let last = 0;

/** Returns a number for an event in memory, by which it is listed. */
export function nextSerial(): number {
  return ++last;
}
