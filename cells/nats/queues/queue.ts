import { type Broker, HEADROOM, MEBIBYTE } from "../broker/broker.ts";
import { Stream } from "../broker/stream.ts";
import { addressOf, tokenOption } from "../formats/names.ts";
import { maxBytesOption } from "../settings.ts";

/** What the publishers and the consumers of a queue must agree on. */
export interface QueueOptions {
  /**
   * How many bytes the queue holds. When it is full, publishers wait.
   *
   * @default 256 MiB
   */
  readonly maxBytes?: number;
}

/** A stream that keeps each event until a consumer has acknowledged it. */
export interface Queue {
  readonly name: string;
  readonly token: string;
  readonly stream: Stream;
}

/** Reads a queue's name and options. It throws `InvalidOption`. */
export function queueOf(broker: Broker, name: string, options: QueueOptions): Queue {
  const token = tokenOption("queue", name);
  const stream = new Stream(broker, addressOf("queue", token), {
    retention: "workqueue",
    max_bytes: maxBytesOption(options.maxBytes, 256),
    max_msg_size: MEBIBYTE - HEADROOM / 2,
  });
  return { name, token, stream };
}
