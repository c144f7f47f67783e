import type { StoredMsg } from "@nats-io/jetstream";
import { describe } from "../../../loop/internal.ts";
import { countField, frame, readFrame, textField } from "../../../store/internal.ts";
import { type Broker, HEADROOM, MEBIBYTE } from "./broker.ts";
import { addressOf } from "../formats/names.ts";
import { decodeEvent } from "../formats/wire_event.ts";
import { Publication } from "./publication.ts";
import { Stream } from "./stream.ts";

/** An event that a queue's consumer or a partitioned cell has given up on. */
export interface StoredDeadLetter {
  /** Its place in the stream of dead letters, for `dropDeadLetters`. */
  readonly sequence: number;
  /** When the broker stored it. */
  readonly time: Date;
  /** The id of the cell that it was meant for. */
  readonly cell: string;
  /** One line about the last failure. */
  readonly reason: string;
  /** How often it was tried. */
  readonly attempts: number;
  /** The event, unless it could not be read. */
  readonly event: { readonly topic: string; readonly payload: unknown } | undefined;
  /** The bytes of the event, as they were stored. */
  readonly data: Uint8Array;
}

/** What is to be kept of a failure. Letters of one `id` are kept once, within the broker's window for duplicates. */
export interface DeadLetterInput {
  readonly id: string;
  readonly cell: string;
  readonly reason: unknown;
  readonly attempts: number;
  readonly data: Uint8Array | string;
}

/** The size of a stream of dead letters, where the account has the room. */
export const DEAD_LETTER_BYTES: number = 64 * MEBIBYTE;

/** The stream in which the dead letters of one name are kept until somebody drops them. */
export class DeadLetterStream {
  readonly stream: Stream;

  constructor(broker: Broker, token: string, bytes: number = DEAD_LETTER_BYTES) {
    this.stream = new Stream(broker, addressOf("dead", token), {}, { max_bytes: bytes });
  }

  async add({ id, cell, reason, attempts, data }: DeadLetterInput): Promise<void> {
    const head = { cell: cell.slice(0, 100), reason: describe(reason).slice(0, HEADROOM / 16), attempts };
    await this.stream.append(new Publication(frame(head, data), id));
  }

  async oldest(limit: number): Promise<StoredDeadLetter[]> {
    const letters: StoredDeadLetter[] = [];
    const state = (await this.stream.find())?.state;
    if (state === undefined || state.messages === 0) return letters;
    while (letters.length < limit) {
      const messages = await this.stream.read(
        letters.length > 0 ? letters.at(-1)!.sequence + 1 : state.first_seq,
        state,
      );
      if (messages.length === 0) break;
      letters.push(...messages.map(letterOf));
    }
    return letters.slice(0, limit);
  }

  async dropThrough(sequence: number): Promise<void> {
    const { stream } = this;
    const info = await stream.find();
    if (info === undefined) return;
    const last = Math.min(sequence, info.state.last_seq);
    const canPurge = info.config.num_replicas === 1 || !stream.broker.faults.losesReplicatedMessages;
    if (canPurge) return await stream.removeBefore(last + 1);
    for (let next = Math.max(1, info.state.first_seq); next <= last; next++) await stream.remove(next);
  }
}

function letterOf({ seq, time, data }: StoredMsg): StoredDeadLetter {
  return readFrame("dead letter", data, (head, body) => ({
    sequence: seq,
    time,
    cell: textField(head, "cell"),
    reason: textField(head, "reason"),
    attempts: countField(head, "attempts"),
    event: eventOf(body),
    data: new Uint8Array(body),
  }));
}

function eventOf(data: Uint8Array): StoredDeadLetter["event"] {
  try {
    const { topic, payload } = decodeEvent(data);
    return { topic, payload };
  } catch {
    return undefined;
  }
}
