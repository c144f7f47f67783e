import { Buffer } from "node:buffer";
import { PubHeaders, type StoredMsg } from "@nats-io/jetstream";
import { countField, frame, readFrame } from "../../../store/internal.ts";
import { Publication } from "../broker/publication.ts";
import type { Stream } from "../broker/stream.ts";
import { CannotDecode } from "../errors.ts";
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
  #state = new PartitionState();
  /** The last message that this process has read or written. */
  #last = 0;
  /** The last sequence number that the stream has used. It is greater where the server has left a hole. */
  #end = 0;
  #fullWeight = 0;
  #changesWeight = 0;

  private constructor(readonly stream: Stream) {}

  /** Reads a partition as it was saved last. It writes nothing, so what it refuses stays untouched. */
  static async load(stream: Stream): Promise<Checkpoints> {
    const checkpoints = new Checkpoints(stream);
    await checkpoints.#readAll();
    return checkpoints;
  }

  get state(): PartitionState {
    return this.#state;
  }

  get isEmpty(): boolean {
    return this.#last === 0;
  }

  /** Saves the state. It fails if anybody else has written since this process read or wrote. */
  async commit(): Promise<void> {
    const full = this.isEmpty || this.#changesWeight > Math.max(this.#fullWeight, LEAST_WEIGHT);
    const body = this.#state.write(full);
    const { limit } = this.stream.broker;
    const parts = Math.ceil(body.length / limit);
    const first = this.#end + 1;
    for (let part = 0; part < parts; part++) {
      await this.#append(frame({ full, part, parts }, body.subarray(part * limit, (part + 1) * limit)));
    }
    this.#weigh(full, body.length + parts * MESSAGE_WEIGHT);
    if (full) await this.stream.removeBefore(first);
  }

  /** The header stays with the message, and so names the one before it. */
  async #append(data: Uint8Array): Promise<void> {
    const message = new Publication(data, undefined, [[PubHeaders.ExpectedLastSubjectSequenceHdr, String(this.#last)]]);
    this.#last = await this.stream.append(message);
    this.#end = this.#last;
  }

  /** Whatever is amiss before the last full checkpoint does no harm. A removal that was cut short leaves such remains. */
  async #readAll(): Promise<void> {
    const { stream } = this;
    const { state: held } = await stream.refresh();
    let damage: string | undefined = "There is no full checkpoint";
    let pieces: Uint8Array[] = [];
    this.#end = held.last_seq;
    while (this.#last < this.#end) {
      const messages = await stream.read(Math.max(this.#last + 1, held.first_seq), held);
      if (messages.length === 0) break;
      for (const message of messages) {
        const { full, part, parts, body } = readPart(message.data);
        const follows = this.#follows(message);
        if (!follows) damage ??= `Message ${message.seq - 1} is gone`;
        // A first part ends a checkpoint whose writer did not get to its last.
        if (part === 0 || !follows) pieces = [];
        this.#last = message.seq;
        this.#weigh(false, body.length + MESSAGE_WEIGHT);
        if (part === pieces.length) pieces.push(body);
        else damage ??= `Message ${message.seq} continues nothing`;
        if (part + 1 !== parts || pieces.length !== parts || (damage && !full)) continue;
        damage = undefined;
        this.#apply(full, pieces);
      }
    }
    if (this.isEmpty) damage = undefined;
    if (this.#last < this.#end && !stream.broker.faults.leavesHoles) damage ??= `Message ${this.#last + 1} is gone`;
    if (damage) throw new CannotDecode(`checkpoints in "${stream.name}"`, new Error(damage));
  }

  /** Whether a message was written after the last one that was read, with none between. */
  #follows({ seq, header }: StoredMsg): boolean {
    return seq === this.#last + 1 || header.get(PubHeaders.ExpectedLastSubjectSequenceHdr) === String(this.#last);
  }

  #apply(full: boolean, pieces: Uint8Array[]): void {
    const whole = Buffer.concat(pieces);
    if (full) {
      this.#state = new PartitionState();
      this.#weigh(true, whole.length + pieces.length * MESSAGE_WEIGHT);
    }
    this.#state.read(whole);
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
