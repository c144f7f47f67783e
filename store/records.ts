/**
 * What durable scenes and shared cron lines need of a database: small records that are replaced by compare-and-set.
 * `tests/store/records_suite.ts` holds every driver to it. Calls reject as those of a `Session` do.
 */

/** Where a record is. Both parts are well-formed text without a NUL, of at most 1,024 bytes. */
export interface RecordKey {
  /** The records of one space are counted and listed together. */
  readonly space: string;
  readonly key: string;
}

/** A record. The store looks into none of its text. */
export interface StoredRecord extends RecordKey {
  /** The writer makes up a new one for each write, and can tell by it whether a write without an answer went through. */
  readonly version: string;
  /** Two times in whole milliseconds, by which a space can be listed. */
  readonly began: number;
  readonly used: number;
  readonly data: string;
}

/** One compare-and-set. */
export interface RecordWrite extends RecordKey {
  /** The version that the record must have, or `null` if there must be none. */
  readonly expected: string | null;
  /** What takes its place, or `null` to remove it. With another space or key, which must be free, the record moves. */
  readonly next: StoredRecord | null;
  /** A new record is refused if its space has this many. */
  readonly capacity?: number;
}

/** How a write went. `count` is the size of its space afterwards, and is only there if the write changed or met it. */
export type WriteResult =
  | { readonly outcome: "written" | "full"; readonly count?: number }
  | { readonly outcome: "conflict"; readonly current: StoredRecord | undefined };

/** The time by which records are listed. */
export type RecordOrder = "began" | "used";

/** A record's place in a list. */
export interface Listed {
  readonly time: number;
  readonly key: string;
}

/** The records of a store. */
export interface Records {
  /** The record under each key, in the order asked. */
  read(keys: ReadonlyArray<RecordKey>): Promise<ReadonlyArray<StoredRecord | undefined>>;
  /** Tries each write, in one transaction that is synced before this settles. Writes of one key keep their order. */
  write(writes: ReadonlyArray<RecordWrite>): Promise<ReadonlyArray<WriteResult>>;
  /** At most `limit` records of a space, by time and then by key, from the one behind `after`. */
  list(space: string, by: RecordOrder, after: Listed, limit: number): Promise<ReadonlyArray<Listed>>;
  /** How many records a space has. */
  count(space: string): Promise<number>;
}

/** The place before every record. */
export const LIST_START: Listed = { time: Number.MIN_SAFE_INTEGER, key: "" };
