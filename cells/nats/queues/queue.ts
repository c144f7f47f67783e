import { type Broker, HEADROOM, MEBIBYTE } from "../broker/broker.ts";
import { type Address, addressOf, tokenOption } from "../formats/names.ts";
import { maxBytesOption } from "../settings.ts";
import { ensureStream } from "../broker/stream.ts";

/** What the publishers and the consumers of a queue must agree on. */
export interface QueueOptions {
  /** How many bytes the queue holds. When it is full, publishers wait. The default is 256 MiB. */
  readonly maxBytes?: number;
}

/** A stream that keeps each event until a consumer has acknowledged it. */
export class Queue {
  readonly token: string;
  readonly address: Address;
  readonly #maxBytes: number;

  constructor(readonly broker: Broker, readonly name: string, options: QueueOptions) {
    this.token = tokenOption("queue", name);
    this.address = addressOf("queue", this.token);
    this.#maxBytes = maxBytesOption(options.maxBytes, 256);
  }

  ensure(): Promise<void> {
    return ensureStream(this.broker, this.address, {
      retention: "workqueue",
      max_bytes: this.#maxBytes,
      max_msg_size: MEBIBYTE - HEADROOM / 2,
    });
  }
}
