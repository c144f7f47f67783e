import { Buffer } from "node:buffer";
import { countField, frame, readFrame } from "../../../store/internal.ts";
import type { Broker } from "../broker/broker.ts";
import { CannotDecode } from "../errors.ts";
import type { Address } from "../formats/names.ts";
import { purgeBefore, readFrom, stateOf } from "../broker/stream.ts";
import { PartitionState } from "./partition_state.ts";

/** What a message costs a reader beside its bytes, so that many small changes lead to a full checkpoint too. */
const MESSAGE_WEIGHT = 1024;

/** Changes may weigh this much, or as much as the last full checkpoint, before the next full one is written. */
const LEAST_WEIGHT = 256 * 1024;

/**
 * The checkpoints of one partition, in a stream of their own: a full one, and then changes. A checkpoint takes as many
 * messages as it needs, and counts only once its last is there. Each message is appended by compare-and-set.
 *
 * After any failure nobody knows whether the write has happened, so this object and its state must be dropped.
 */
export class Checkpoints {
  state: PartitionState = new PartitionState();
  /** The last message that this process has read or written. */
  #last = 0;
  #fullWeight = 0;
  #changesWeight = 0;

  private constructor(readonly broker: Broker, readonly address: Address) {}

  /** Reads a partition as it was saved last. It writes nothing, so what it refuses stays untouched. */
  static async load(broker: Broker, address: Address): Promise<Checkpoints> {
    const checkpoints = new Checkpoints(broker, address);
    await checkpoints.#readAll();
    return checkpoints;
  }

  /** Saves the state. It fails if anybody else has written since this process read or wrote. */
  async commit(): Promise<void> {
    const { broker, address } = this;
    const full = this.#last === 0 || this.#changesWeight > Math.max(this.#fullWeight, LEAST_WEIGHT);
    const body = this.state.write(full);
    const { limit } = broker;
    const parts = Math.ceil(body.length / limit);
    const first = this.#last + 1;
    for (let part = 0; part < parts; part++) {
      const data = frame({ full, part, parts }, body.subarray(part * limit, (part + 1) * limit));
      // The check on the whole stream's sequence would do, but servers up to 2.9 skip it where 0 is expected.
      const expect = { lastSubjectSequence: this.#last };
      this.#last = (await broker.call(({ js }) => js.publish(address.subject, data, { expect }))).seq;
    }
    this.#weigh(full, body.length + parts * MESSAGE_WEIGHT);
    if (full) await purgeBefore(broker, address.stream, first);
  }

  async #readAll(): Promise<void> {
    const { broker, address: { stream } } = this;
    const held = await stateOf(broker, stream);
    const broken = (why: string): CannotDecode => new CannotDecode(`checkpoints in "${stream}"`, new Error(why));
    let pieces: Uint8Array[] = [];
    let hasFull = false;
    this.#last = Math.max(0, held.first_seq - 1);
    while (this.#last < held.last_seq) {
      const messages = await readFrom(broker, stream, this.#last + 1, held);
      if (messages.length === 0) throw broken(`Message ${this.#last + 1} is gone`);
      for (const { seq, data } of messages) {
        const { full, part, parts, body } = readPart(data);
        // A first part ends a checkpoint whose writer did not get to its last.
        if (part === 0) pieces = [];
        if (part !== pieces.length || !(full || hasFull)) throw broken(`Message ${seq} continues nothing`);
        this.#last = seq;
        this.#weigh(false, body.length + MESSAGE_WEIGHT);
        if (pieces.push(body) < parts) continue;
        const whole = Buffer.concat(pieces);
        if (full) {
          hasFull = true;
          this.state = new PartitionState();
          this.#weigh(true, whole.length + parts * MESSAGE_WEIGHT);
        }
        this.state.read(whole);
      }
    }
    if (!hasFull && this.#last > 0) throw broken("There is no full checkpoint");
  }

  #weigh(full: boolean, weight: number): void {
    if (full) this.#fullWeight = weight;
    this.#changesWeight = full ? 0 : this.#changesWeight + weight;
  }
}

function readPart(data: Uint8Array): { full: boolean; part: number; parts: number; body: Uint8Array } {
  return readFrame("checkpoint", data, (head, body) => {
    return { full: head.full === true, part: countField(head, "part"), parts: countField(head, "parts"), body };
  });
}
