/**
 * The keys of a cell's events, while releases that work them out differently come and go.
 *
 * Where their code for the key differs, only the youngest worker's release gives new events their keys.
 * A worker compares its own key with that of each event which another worker has keyed. If they differ, the younger of
 * the two is right. If that is this one, it has all open events keyed again, and leaves the event as a *witness* for the
 * others to compare. Otherwise it stands by, until no younger worker is left or it agrees with a new witness.
 */
import type { CellStatus, KeyedEvent, Report, Work } from "../../store/internal.ts";
import { NotDurable } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { placeOf } from "../api/stored_values.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { encodeName, envelopeOf, type EventData, readOrNothing } from "./formats.ts";

export class Keying {
  /** See `Work.keyCode`. */
  readonly code: number;
  #isYoungestCode = true;
  #worker = 0;
  #youngest = 0;
  /** The number of the latest rekeying that this worker has seen. */
  #number: number | undefined;
  /** An event whose key this worker works out differently. */
  #dispute: KeyedEvent | undefined;
  /** The keys for the next commit. */
  #keys: Work["keys"];

  constructor(readonly cell: RunningCell) {
    const { keySource } = cell.settings.work!.store!;
    this.code = keySource === undefined ? 0 : 1 + placeOf(keySource, 2 ** 30);
  }

  /** Whether its keys are the cell's, so that it may run events. */
  get agrees(): boolean {
    return this.#dispute === undefined;
  }

  get hasChanges(): boolean {
    return this.#keys !== undefined || (!this.agrees && !this.#isOverruled());
  }

  /** Returns the encoded key of an event. It throws. */
  keyOf(event: Envelope): string | null {
    const { keyOf, store } = this.cell.settings.work!;
    const key = keyOf?.(event);
    if (key !== undefined) return encodeName("key(event)", key);
    if (store!.keyed === undefined) return null;
    throw new NotDurable(
      this.cell.id,
      `take "${event.topic}" for all its keys at once`,
      "They may be on other machines",
    );
  }

  /** The same where no sender waits. An event that has no key gets none here, and fails when it runs. */
  keyOrNone(event: Envelope): string | null {
    try {
      return this.keyOf(event);
    } catch {
      return null;
    }
  }

  /** Returns whether it agrees with an event's key, and so far with all. `read` is the event as decoded. */
  check(event: KeyedEvent, read: EventData | undefined = readOrNothing(event.data)): boolean {
    if (this.agrees && this.#keyOfStored(event, read) !== event.key) this.#dispute = event;
    return this.agrees;
  }

  follow(worker: number, { keying, witness, youngest, keyCode }: CellStatus): void {
    const wasOverruled = this.#isOverruled();
    this.#worker = worker;
    this.#youngest = youngest;
    this.#isYoungestCode = keyCode === this.code;
    if (keying !== this.#number) {
      this.#number = keying;
      this.#dispute = undefined;
      if (witness !== null && witness.keyedBy !== worker) this.check(witness);
    }
    if (this.#isOverruled() && !wasOverruled) {
      const reason = "A later process works the keys out differently";
      this.cell.network.log.warn(() => `Cell "${this.cell.id}" leaves its events to another release`, reason);
    }
  }

  write(work: Work): void {
    work.keying = this.#isOverruled() ? null : this.#number!;
    if (this.agrees) work.keys = this.#keys;
    else if (!this.#isOverruled()) work.rekey = { key: this.#keyOfStored(this.#dispute!), data: this.#dispute!.data };
  }

  /** Works out the keys that a commit has asked for. */
  take(unkeyed: Report["unkeyed"]): void {
    const isAsked = unkeyed.length > 0 && this.agrees;
    this.#keys = isAsked ? unkeyed.map((row) => ({ serial: row.serial, key: this.#keyOfStored(row) })) : undefined;
  }

  #isOverruled(): boolean {
    return this.#dispute !== undefined && this.#youngest > this.#worker &&
      (this.#dispute.keyedBy > this.#worker || !this.#isYoungestCode);
  }

  #keyOfStored(
    { key, data }: Omit<KeyedEvent, "keyedBy">,
    read: EventData | undefined = readOrNothing(data),
  ): string | null {
    if (this.cell.settings.work!.keyOf === undefined) return null;
    if (read === undefined || (read.isFormat1 && key !== null)) return key;
    if (read.key !== undefined || read.isAlarm) return read.key ?? null;
    return this.keyOrNone(envelopeOf(read));
  }
}
