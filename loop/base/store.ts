/** What `loop` knows of a store. The stores are built on `loop`, so each hands in the little that `Periodic` needs. */
import { InvalidOption } from "./errors.ts";
import { type Name, nameOption } from "./options.ts";

/**
 * Where durable cells, scenes and cron lines are kept, from `sqlite(path)` or `postgres(url)`. It is a plain value: the
 * database is opened by the first part that uses it, and closed after the last.
 */
export interface Store {
  /** How messages name it. It holds no password. */
  readonly name: string;
  /** It exists for the compiler alone. */
  readonly "~store": true;
}

/** How far the processes that share a cron line have got. Times are those of the wall clock. */
export interface TurnRecord {
  /** The times of the line up to this one have had their turn. */
  readonly upTo: number;
  /** The next time, by the line of whoever wrote the record. It shows a later release whether its own line differs. */
  readonly due?: number;
  /** Set during a turn: who takes it, and until when that counts without a renewal. */
  readonly holder?: { readonly id: string; readonly until: number };
}

/** The record of one cron line. */
export interface Turns {
  /** How many milliseconds the store's clock is ahead of this machine's. The record's times are by that clock. */
  readonly clockOffset: number;
  /**
   * Replaces the record with what `change` makes of it, in one step across all processes, and returns the record as it is
   * then. `change` may be called again, and returns its argument to change nothing.
   */
  update(change: (record: TurnRecord) => TurnRecord): Promise<TurnRecord>;
  /** Lets go of the store. It never rejects. */
  close(): Promise<void>;
}

/** Opens the record of a name. One that is new starts at `now`. */
export type OpenTurns = (name: string, now: number) => Promise<Turns>;

const openers = new WeakMap<Store, OpenTurns>();

/** Makes a store known to `Periodic`. */
export function provideTurns(store: Store, open: OpenTurns): void {
  openers.set(store, open);
}

/** Reads the `store` option of periodic work. It throws `InvalidOption`. */
export function turnsOption(store: Store): OpenTurns {
  const open = openers.get(store);
  if (open === undefined) throw notAStore("store", store);
  return open;
}

/** The error for an option that should be a store. */
export function notAStore(option: string, input: unknown): InvalidOption {
  // Text here is often a URL, whose password must not reach a log.
  const shown = typeof input === "string" || input instanceof URL ? "a string" : input;
  return new InvalidOption(option, "what sqlite(path) or postgres(url) returns", shown);
}

/** With its quotes and escapes, a name must fit into the 1,024 bytes of a record's key. */
const LONGEST_NAME = 160;

/** Reads the `name` under which something is kept in a store. It throws `InvalidOption`. */
export function storedName(input: Name | undefined): string {
  if (input === undefined) throw new InvalidOption("name", "given when there is a `store`", input);
  const name = nameOption("name", input);
  if (name.length <= LONGEST_NAME) return name;
  throw new InvalidOption("name", `at most ${LONGEST_NAME} characters long when there is a \`store\``, name);
}
