import { Buffer } from "node:buffer";
import { countField, decoding, textField, textOf, versionedFields } from "../../../store/internal.ts";
import type { LogEntry } from "../formats/log_entry.ts";
import { dropOldest, Receipts } from "./receipts.ts";

/** How many senders are remembered. One that has been silent while this many others wrote may be forgotten. */
const SENDERS = 1024;

/** An answer to a request, and the subject that it goes to. */
export type Answer = readonly [subject: string, text: string];

type EntryId = Pick<LogEntry, "sender" | "serial">;

/** All that a checkpoint holds of one partition, and what has changed in it since the last. State is kept as JSON. */
export class PartitionState {
  readonly receipts: Receipts = new Receipts();
  #position = 0;
  #offset = 0;
  /** The sender and the serial of the entry that the offset is in. Without them, it is the next entry. */
  #within: EntryId | undefined;
  #outbox: string[] = [];
  #answers: Answer[] = [];
  #bytes = 0;
  readonly #states = new Map<string, string>();
  /** The last serial of each sender, the longest silent first. */
  readonly #senders = new Map<string, number>();
  readonly #changedKeys = new Set<string>();
  readonly #changedSenders = new Set<string>();

  /** The last entry of the log that has been dealt with whole. */
  get position(): number {
    return this.#position;
  }

  /** How many events of an unfinished entry have been dealt with. */
  get offset(): number {
    return this.#offset;
  }

  /** The events that were emitted and are not known to be delivered. */
  get outbox(): ReadonlyArray<string> {
    return this.#outbox;
  }

  /** The answers that were given and are not known to be sent. */
  get answers(): ReadonlyArray<Answer> {
    return this.#answers;
  }

  /** The bytes of all keys and states. */
  get bytes(): number {
    return this.#bytes;
  }

  get keys(): number {
    return this.#states.size;
  }

  stateOf(key: string): string | undefined {
    return this.#states.get(key);
  }

  /** How many bytes more the partition would hold with this state. */
  growthBy(key: string, state: string | undefined): number {
    return sizeOf(key, state) - sizeOf(key, this.#states.get(key));
  }

  setState(key: string, state: string | undefined): void {
    if (state === this.#states.get(key)) return;
    this.#bytes += this.growthBy(key, state);
    if (state === undefined) this.#states.delete(key);
    else this.#states.set(key, state);
    this.#changedKeys.add(key);
  }

  hasSeen(sender: string, serial: number): boolean {
    return serial <= (this.#senders.get(sender) ?? -1);
  }

  /** Whether a known sender has an entry before this serial that has not been seen. */
  skips(sender: string, serial: number): boolean {
    return serial > (this.#senders.get(sender) ?? Infinity) + 1;
  }

  moveTo(position: number): void {
    this.#position = position;
  }

  /** Begins an entry, or goes on with it. An offset that was reached in another entry does not hold for this one. */
  beginEntry({ sender, serial }: LogEntry): void {
    const begun = this.#within;
    if (begun && (begun.sender !== sender || begun.serial !== serial)) this.#offset = 0;
    this.#within = { sender, serial };
  }

  finishEvent(): void {
    this.#offset++;
  }

  finishEntry({ sender, serial }: LogEntry): void {
    this.#offset = 0;
    this.#within = undefined;
    this.#setSeen(sender, serial);
  }

  addOutput(emits: ReadonlyArray<string>, answers: ReadonlyArray<Answer>): void {
    for (const emit of emits) this.#outbox.push(emit);
    for (const answer of answers) this.#answers.push(answer);
  }

  /** Replaces the output by the part of it that is still to be delivered. */
  keepOutput(emits: string[], answers: Answer[]): void {
    this.#outbox = emits;
    this.#answers = answers;
  }

  /** The body of the next checkpoint: everything, or what has changed since the last. */
  write(full: boolean): Uint8Array {
    const senders = [...this.#senders].filter(([sender]) => full || this.#changedSenders.has(sender));
    const states = Array.from(full ? this.#states.keys() : this.#changedKeys, (key) => {
      const state = this.#states.get(key);
      return state === undefined ? JSON.stringify([key]) : `[${JSON.stringify(key)},${state}]`;
    });
    const answers = this.answers.map(([subject, text]) => `[${JSON.stringify(subject)},${text}]`);
    const rest = JSON.stringify({
      within: this.#offset > 0 && this.#within ? { v: 1, ...this.#within } : undefined,
      receipts: this.receipts.write(full),
    }).slice(1, -1);
    this.#forgetChanges();
    return Buffer.from(
      `{"position":${this.position},"offset":${this.offset},"senders":${JSON.stringify(senders)},` +
        `"states":[${states}],"outbox":[${this.outbox}],"answers":[${answers}]${rest && ","}${rest}}`,
    );
  }

  /** Applies the body of a checkpoint. It throws `CannotDecode`. */
  read(body: Uint8Array): void {
    decoding("checkpoint", () => {
      const fields = JSON.parse(textOf(body));
      this.#position = countField(fields, "position");
      this.#offset = countField(fields, "offset");
      this.#within = fields.within === undefined ? undefined : entryIdOf(fields.within);
      if (fields.receipts) this.receipts.read(fields.receipts);
      for (const [sender, serial] of fields.senders) this.#setSeen(sender, serial);
      for (const [key, state] of fields.states) this.setState(key, JSON.stringify(state));
      this.#outbox = fields.outbox.map((event: unknown) => JSON.stringify(event));
      this.#answers = fields.answers.map(([subject, answer]: [string, unknown]) => [subject, JSON.stringify(answer)]);
    });
    this.#forgetChanges();
  }

  #setSeen(sender: string, serial: number): void {
    this.#senders.delete(sender);
    this.#senders.set(sender, serial);
    this.#changedSenders.add(sender);
    dropOldest(this.#senders, SENDERS);
  }

  #forgetChanges(): void {
    this.#changedKeys.clear();
    this.#changedSenders.clear();
  }
}

function sizeOf(key: string, state: string | undefined): number {
  return state === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(state);
}

function entryIdOf(stored: unknown): EntryId {
  const fields = versionedFields("unfinished entry", stored);
  return { sender: textField(fields, "sender"), serial: countField(fields, "serial") };
}
