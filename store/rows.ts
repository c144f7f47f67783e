/**
 * What a store keeps, as the engine hands it over. A store never looks into a `key`, `name`, `id` or `data`: each is
 * well-formed text without a NUL, and the first three are at most 1,024 bytes. Times are whole milliseconds on the
 * engine's clock. `size` is what a row counts towards its cell's bound.
 */

/** An event that waits its turn. Only the owner of the queue writes it. */
export interface EventRow {
  readonly queue: number;
  /** Its place in the queue. The owner counts it up, and may leave gaps. */
  readonly seq: number;
  readonly key: string | null;
  /** Set on an event that can be replaced or cancelled. It is unique for a key, among events and timers together. */
  readonly name: string | null;
  readonly data: string;
  readonly size: number;
  /** When it was accepted, or fell due. */
  readonly time: number;
}

/** How the attempts at an event have gone. A new event has zeros, and is not parked. */
export interface Progress {
  /** How many attempts have failed. */
  readonly failures: number;
  /** How many attempts were noted before they began and never reported an end, because the process died. */
  readonly starts: number;
  /** When the next attempt may begin. */
  readonly due: number;
  /** Whether the owner has dropped it from memory until `due`. The later events of its key wait with it. */
  readonly parked: boolean;
}

/** An event as it is read back. */
export interface StoredEvent extends EventRow, Progress {}

/**
 * An event that is not in its queue yet. Any process may write one, and the owner moves it over when it is due. With
 * `due` at zero it is due at once, which is how an event reaches a queue that another process owns.
 */
export interface TimerRow extends Omit<EventRow, "seq" | "time"> {
  readonly due: number;
}

/** A timer as it is read back. Serials are never used twice, and grow in the order in which one session wrote. */
export interface StoredTimer extends TimerRow {
  readonly serial: number;
}

/** An event that has used up its attempts. */
export interface DeadRow extends Omit<EventRow, "seq" | "name"> {
  /** The event's id. */
  readonly id: string;
  readonly reason: string;
  readonly attempts: number;
}

/** A dead letter as it is read back. Serials are never used twice, and grow with time. */
export interface StoredDeadRow extends DeadRow {
  readonly serial: number;
}

/** An emitted event that a cell outside the store has still to process. Only the owner of the queue writes it. */
export interface OutboxRow {
  readonly queue: number;
  /** It comes from the same count as the queue's events. */
  readonly seq: number;
  readonly data: string;
}

/** The saved state of one key. Only the owner of the queue writes it. */
export interface StateRow {
  readonly queue: number;
  readonly key: string;
  /** `null` removes the row. */
  readonly data: string | null;
}

/** What became of an event whose sender gave it an id. */
export interface IdRow {
  readonly cell: number;
  readonly id: string;
  readonly fate: "waiting" | "done" | "dead";
  /** When it was done. It is `null` for the other two fates, which never expire. */
  readonly ended: number | null;
}

/** How much a cell has in the store. */
export interface Usage {
  /** Its events, and its timers whose `due` is zero. */
  readonly events: number;
  /** Its other timers. */
  readonly timers: number;
  /** The sizes of both. */
  readonly bytes: number;
  readonly deadLetters: number;
}
