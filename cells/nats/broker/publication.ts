import { Buffer } from "node:buffer";
import { type ApiError, JetStreamApiError, PubHeaders } from "@nats-io/jetstream";
import { type Msg, MsgHdrsImpl } from "@nats-io/nats-core";
import { CannotEncode } from "../errors.ts";
import { CODES } from "./api_calls.ts";
import { paddingFor } from "./server_faults.ts";

/** After this many milliseconds, an id that the server has noted and not stored is taken to be stuck. */
const LONGEST_IN_FLIGHT = 2000;

/** The header that brings a record to the size that `paddingFor` asks for. Its value is never empty. */
const PAD = "Pad";

/** The bytes of a block of headers without its lines, and of a line without its name and value. */
const [BLOCK, LINE] = ["NATS/1.0\r\n\r\n".length, ": \r\n".length];

/** The server has noted a message's id without having stored it, and the message now has another. Send it again. */
export class IdReplaced extends Error {}

/** One message on its way into a stream, through all the attempts that it takes. */
export class Publication {
  readonly size: number;
  /** The id under which the server is asked to store it at most once. */
  #currentId: string | undefined;
  #firstSentAt: number | undefined;
  #unanswered = 0;
  #wasRefused = false;

  /** `id` and the values in `expected`, which are headers, are ASCII without line breaks. */
  constructor(
    readonly data: string | Uint8Array,
    readonly id?: string | undefined,
    readonly expected: ReadonlyArray<readonly [name: string, value: string]> = [],
  ) {
    this.size = typeof data === "string" ? Buffer.byteLength(data) : data.length;
    this.#currentId = id;
  }

  /** Whether an attempt has got no answer, so that the stream may have it. */
  get mayBeStored(): boolean {
    return this.#unanswered > 0;
  }

  /**
   * Counts an attempt, and returns its headers. `padFor` is the stream's size, if the server needs padding.
   *
   * @throws `CannotEncode` if the message is past `maxPayload`.
   */
  beginAttempt(subject: string, maxPayload: number, padFor: number | undefined): MsgHdrsImpl | undefined {
    const headers = new MsgHdrsImpl();
    let size = this.size + BLOCK;
    // The client's `set` checks and rewrites each name, which costs as much as encoding a small event.
    const set = (name: string, value: string): void => {
      headers.headers.set(name, [value]);
      size += name.length + value.length + LINE;
    };
    if (this.#currentId !== undefined) set(PubHeaders.MsgIdHdr, this.#currentId);
    for (const [name, value] of this.expected) set(name, value);
    if (padFor !== undefined) set(PAD, "-".repeat(1 + paddingFor(size + PAD.length + LINE + 1, subject, padFor)));
    if (size > maxPayload) throw new CannotEncode("event", `past the server's max_payload of ${maxPayload} bytes`);
    this.#firstSentAt ??= performance.now();
    this.#unanswered++;
    return headers.size() > 0 ? headers : undefined;
  }

  /**
   * Reads the reply to an attempt, and returns the message's sequence number. Only a number from this very stream counts.
   *
   * @throws `CannotEncode` if the stream takes no message of this size, `IdReplaced`, or the server's error.
   */
  confirm(stream: string, reply: Msg): number {
    if (reply.headers?.hasError) throw new Error(`No stream takes it (status ${reply.headers.code})`);
    const { stream: from, seq, duplicate, error } = acknowledgementOf(reply);
    if (error === undefined && from === stream && Number.isSafeInteger(seq) && seq! > 0) return seq!;
    if (error === undefined && !(duplicate && seq === 0)) {
      throw new Error(`The reply is no confirmation by "${stream}"`);
    }
    this.#unanswered--;
    if (error === undefined || error.err_code === CODES.idInFlight) throw this.#idIsNoted();
    this.#wasRefused = true;
    if (error.err_code === CODES.tooLarge) throw new CannotEncode("event", `past the max_msg_size of "${stream}"`);
    throw new JetStreamApiError(error);
  }

  /**
   * A cluster notes an id before it replicates the message. Version 2.10 keeps the note if it then refuses the message,
   * and calls every repeat a duplicate. An id that is merely on its way is waited for, since a new one would store it twice.
   */
  #idIsNoted(): Error {
    const isStuck = (this.#wasRefused && !this.mayBeStored) ||
      performance.now() - this.#firstSentAt! > LONGEST_IN_FLIGHT;
    if (!isStuck) return new Error("The server has not stored an earlier attempt yet");
    this.#currentId = `${this.id}~${crypto.randomUUID().slice(0, 8)}`;
    this.#firstSentAt = undefined;
    this.#wasRefused = false;
    return new IdReplaced("The server has noted the message's id, but not stored it");
  }
}

function acknowledgementOf(reply: Msg): { stream?: string; seq?: number; duplicate?: boolean; error?: ApiError } {
  try {
    return reply.json() ?? {};
  } catch {
    return {};
  }
}
