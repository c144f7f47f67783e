/** The faults of older servers that would lose or block confirmed events. */
export interface ServerFaults {
  /** In a cluster, a crash can remove confirmed messages, for one by repeating a purge too far. */
  readonly losesReplicatedMessages: boolean;
  /** A nearly full stream forgets a message's overhead when it checks for room, and then drops its oldest message. */
  readonly undercountsRecords: boolean;
  /** A message past the account's limit is stored and then removed, so its sequence number stays unused. */
  readonly leavesHoles: boolean;
}

/** The faults of a server of this version. One that cannot be read has them all. */
export function faultsOf(version: string): ServerFaults {
  const [major = 0, minor = 0, patch = 0] = version.match(/\d+/g)?.map(Number) ?? [];
  const isBefore = (fixedMinor: number, fixedPatch: number): boolean =>
    (major - 2 || minor - fixedMinor || patch - fixedPatch) < 0;
  return {
    losesReplicatedMessages: isBefore(10, 0),
    undercountsRecords: isBefore(10, 5),
    leavesHoles: isBefore(10, 12),
  };
}

/** What a stored message with headers takes beside its subject, headers and body. */
const RECORD_OVERHEAD = 34;

/**
 * How many bytes to add to a message of `size` bytes, so that a server that `undercountsRecords` drops nothing for it.
 * That server goes wrong only where a message overshoots `maxBytes` by less than its overhead. If all records are
 * multiples of one step, every overshoot is at least the distance from `maxBytes` to the next multiple.
 */
export function paddingFor(size: number, subject: string, maxBytes: number): number {
  const overhead = RECORD_OVERHEAD + subject.length;
  // A power of two suits every round limit, so records stay aligned when an operator changes one for another.
  let step = 1 << (32 - Math.clz32(overhead - 1));
  while (step - maxBytes % step < overhead) step++;
  return (step - (size + overhead) % step) % step;
}
