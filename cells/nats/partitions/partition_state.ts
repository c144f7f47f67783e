import { countField, decoding, textOf } from "../../../store/internal.ts";
import { Buffer } from "node:buffer";

/** How many senders are remembered. One that has been silent while this many others wrote is forgotten. */
const SENDERS = 1024;

/** An answer to a request, and the subject that it goes to. */
export type Answer = readonly [subject: string, text: string];

/** All that a checkpoint holds of one partition, and what has changed in it since the last. State is kept as JSON. */
export class PartitionState {
  /** The last entry of the log that has been dealt with whole. */
  position = 0;
  /** How many events of the next entry have been dealt with. */
  offset = 0;
  /** The events that were emitted, and the answers that were given, and are not known to be delivered. */
  outbox: string[] = [];
  answers: Answer[] = [];
  /** The bytes of all keys and states. */
  bytes = 0;
  readonly #states = new Map<string, string>();
  /** The last serial of each sender, the longest silent first. */
  readonly #senders = new Map<string, number>();
  readonly #changedKeys = new Set<string>();
  readonly #changedSenders = new Set<string>();

  get keys(): number {
    return this.#states.size;
  }

  stateOf(key: string): string | undefined {
    return this.#states.get(key);
  }

  /** How many bytes more the state would hold with this state. */
  growthBy(key: string, state: string | undefined): number {
    return sizeOf(key, state) - sizeOf(key, this.#states.get(key));
  }

  setState(key: string, state: string | undefined): void {
    if (state === this.#states.get(key)) return;
    this.bytes += this.growthBy(key, state);
    if (state === undefined) this.#states.delete(key);
    else this.#states.set(key, state);
    this.#changedKeys.add(key);
  }

  hasSeen(sender: string, serial: number): boolean {
    return serial <= (this.#senders.get(sender) ?? -1);
  }

  setSeen(sender: string, serial: number): void {
    this.#senders.delete(sender);
    this.#senders.set(sender, serial);
    this.#changedSenders.add(sender);
    if (this.#senders.size > SENDERS) this.#senders.delete(this.#senders.keys().next().value!);
  }

  /** The body of the next checkpoint: everything, or what has changed since the last. */
  write(full: boolean): Uint8Array {
    const senders = [...this.#senders].filter(([sender]) => full || this.#changedSenders.has(sender));
    const states = Array.from(full ? this.#states.keys() : this.#changedKeys, (key) => {
      const state = this.#states.get(key);
      return state === undefined ? JSON.stringify([key]) : `[${JSON.stringify(key)},${state}]`;
    });
    const answers = this.answers.map(([subject, text]) => `[${JSON.stringify(subject)},${text}]`);
    this.#forgetChanges();
    return Buffer.from(
      `{"position":${this.position},"offset":${this.offset},"senders":${JSON.stringify(senders)},` +
        `"states":[${states}],"outbox":[${this.outbox}],"answers":[${answers}]}`,
    );
  }

  /** Applies the body of a checkpoint. It throws `CannotDecode`. */
  read(body: Uint8Array): void {
    decoding("checkpoint", () => {
      const fields = JSON.parse(textOf(body));
      this.position = countField(fields, "position");
      this.offset = countField(fields, "offset");
      for (const [sender, serial] of fields.senders) this.setSeen(sender, serial);
      for (const [key, state] of fields.states) this.setState(key, JSON.stringify(state));
      this.outbox = fields.outbox.map((event: unknown) => JSON.stringify(event));
      this.answers = fields.answers.map(([subject, answer]: [string, unknown]) => [subject, JSON.stringify(answer)]);
    });
    this.#forgetChanges();
  }

  #forgetChanges(): void {
    this.#changedKeys.clear();
    this.#changedSenders.clear();
  }
}

function sizeOf(key: string, state: string | undefined): number {
  return state === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(state);
}
