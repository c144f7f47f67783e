// What the engine writes into a store's text columns. `docs/stored_formats.md` describes each.
import { Buffer } from "node:buffer";
import { Cause, Exit } from "../../loop/effect.ts";
import { spanNamedBy, traceparentOf } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import {
  CannotEncode,
  LARGEST_EVENT,
  optionalText,
  type Parent,
  readVersioned,
  reasonOf,
  reasonRecord,
  textField,
  ValueCodec,
} from "../../store/internal.ts";
import type { Series } from "../api/delivery.ts";
import { type Acknowledger, Envelope } from "../api/event.ts";
import { PAYLOAD } from "../api/stored_values.ts";

/** The most characters in the state of one key. */
export const LARGEST_STATE: number = 64 * 2 ** 20;

/** The latest version that a behavior can have. */
export const LATEST_VERSION: number = 2 ** 31 - 2;

const LONGEST_NAME = 1024;

/** The name of a built-in behavior's alarm, and the key of a state that all events share. No user's text encodes so. */
export const ALARM = "alarm";
export const SHARED = "";

/** The session that waits for an answer, and the number under which it does. */
export type ReplyAddress = readonly [session: string, request: number];

/** How a request is written as an address, and what stands for it when it is read. */
export interface Requests {
  addressOf?(request: Acknowledger): ReplyAddress;
  at?(address: ReplyAddress): Acknowledger;
}

/** Makes the encoding of values. An event inside one, such as one of a window's, can be answered but has no scene. */
export function codecOf(requests: Requests): ValueCodec {
  return new ValueCodec([PAYLOAD, {
    kind: "event",
    entriesOf(value) {
      if (!(value instanceof Envelope)) return undefined;
      const entries: Array<[string, unknown]> = [["topic", value.topic], ["payload", value.payload]];
      if (value.knownId !== undefined) entries.push(["id", value.knownId]);
      if (value.isRequest && requests.addressOf) entries.push(["reply", [...requests.addressOf(value.acknowledger!)]]);
      return entries;
    },
    from(entries) {
      const address = addressIn(entries.get("reply"));
      const id = entries.has("id") ? String(entries.get("id")) : undefined;
      const topic = entries.get("topic") as string; // The envelope checks it.
      return new Envelope(topic, entries.get("payload"), undefined, address && requests.at?.(address), undefined, id);
    },
  }], true);
}

const plain = codecOf({});

/** What an event's row says. */
export interface EventData {
  readonly id: string;
  readonly topic: string;
  readonly payload: unknown;
  /** What the cell's schema is to be given, unless the event is exempt from that. */
  readonly input: { readonly value: unknown } | undefined;
  /** The encoded key under which the cell has scheduled it. Format 1 did not say so, and its row's key stands. */
  readonly key: string | null | undefined;
  /** Set if it stands for a series. */
  readonly series: Series | undefined;
  /** The run that has called it. */
  readonly parent: Parent | undefined;
  /** The version of the workflow that has accepted it. */
  readonly version: number;
  readonly isFormat1: boolean;
  readonly isAlarm: boolean;
  readonly trace: string | undefined;
  readonly reply: ReplyAddress | undefined;
}

const idPrefix = crypto.randomUUID().replaceAll("-", "").slice(-14);
let ids = 0;

/** Returns an id that no other event has. */
export function newId(): string {
  ids++;
  return `${idPrefix}-${ids.toString(36)}`;
}

/** Writes a key, an id or a name so that any text survives any database. It throws `InvalidOption` for a long one. */
export function encodeName(what: string, name: string): string {
  const text = JSON.stringify(name);
  if (text.length * 3 <= LONGEST_NAME || Buffer.byteLength(text) <= LONGEST_NAME) return text;
  throw new InvalidOption(what, `at most ${LONGEST_NAME - 2} bytes long in a store`, name);
}

export function decodeName(text: string): string {
  return JSON.parse(text);
}

/** An event whose payload has been encoded. */
export interface EventParts extends Pick<EventData, "id" | "topic" | "trace" | "reply"> {
  readonly payload: string | undefined;
}

/** It throws `CannotEncode`. */
export function partsOf(
  values: ValueCodec,
  { topic, payload, span }: Envelope,
  id: string,
  reply?: ReplyAddress,
  limit: number = LARGEST_EVENT,
): EventParts {
  const text = payload === undefined ? undefined : values.encode(payload, "payload", limit);
  return { id, topic, payload: text, trace: traceparentOf(span), reply };
}

export function joinParts({ id, topic, payload, trace, reply }: EventParts): string {
  const head = `{"v":2,"id":${JSON.stringify(id)},"topic":${JSON.stringify(topic)}`;
  return head + (payload ? `,"payload":${payload}` : "") + (trace ? `,"trace":"${trace}"` : "") + endOf(reply);
}

/** Returns what `decodeEvent` makes of those parts when they are joined. It parses only the payload. */
export function decodeParts({ id, topic, payload: text, trace, reply }: EventParts): EventData {
  const payload = text && plain.revive(JSON.parse(text));
  return {
    id,
    topic,
    payload,
    input: { value: payload },
    key: undefined,
    series: undefined,
    parent: undefined,
    version: 1,
    isFormat1: false,
    isAlarm: false,
    trace,
    reply,
  };
}

/** It throws `CannotEncode`. */
export function encodeEvent(values: ValueCodec, event: Envelope, id: string, limit?: number): string {
  return joinParts(partsOf(values, event, id, undefined, limit));
}

export function encodeAlarm(): string {
  return `{"v":2,"id":"${newId()}","topic":"alarm!","alarm":true}`;
}

/** Adds a field to an encoded event, before the others. `json` is its value. */
export function withField(
  data: string,
  name: "key" | "input" | "unchecked" | "series" | "parent" | "version",
  json: string | null,
): string {
  return `{"v":2,"${name}":${json}${data.slice('{"v":2'.length)}`;
}

/** Writes what a schema is given, unless that cannot be stored. */
export function encodeInput(input: unknown): string | undefined {
  try {
    return plain.encode(input, "payload", LARGEST_EVENT);
  } catch (error) {
    if (!(error instanceof CannotEncode)) throw error;
  }
}

/** Makes a request of an encoded event. */
export function withReply(data: string, reply: ReplyAddress): string {
  return data.slice(0, -1) + endOf(reply);
}

function endOf(reply: ReplyAddress | undefined): string {
  return reply ? `,"reply":[${JSON.stringify(reply[0])},${reply[1]}]}` : "}";
}

/** Takes back what `withReply` has added last. */
export function withoutReply(data: string): string {
  return `${data.slice(0, data.lastIndexOf(',"reply":'))}}`;
}

/** It throws `CannotDecode` or `UnknownVersion`, as the other readers do. Each call returns a payload of its own. */
export function decodeEvent(data: string, values: ValueCodec = plain): EventData {
  return readVersioned("stored event", data, (fields) => {
    if (textField(fields, "topic") === "") throw new TypeError('"topic" is empty');
    const payload = typeof fields.json === "string" ? JSON.parse(fields.json) : values.revive(fields.payload);
    // Format 1 kept only a schema's output, which that schema need not take.
    const isExempt = fields.v === 1 || fields.unchecked === true;
    return {
      id: textField(fields, "id"),
      topic: textField(fields, "topic"),
      payload,
      input: isExempt ? undefined : { value: "input" in fields ? values.revive(fields.input) : payload },
      key: fields.key === undefined || fields.key === null ? fields.key : JSON.stringify(fields.key),
      series: fields.series as Series | undefined, // It is checked when its next time is worked out.
      parent: fields.parent as Parent | undefined, // Only `DurableAttempt.sendChild` writes it.
      version: Number(fields.version ?? 1),
      isFormat1: fields.v === 1,
      isAlarm: fields.alarm === true,
      trace: optionalText(fields, "trace"),
      reply: addressIn(fields.reply),
    };
  }, 2);
}

/** Whether an encoded event or payload may hold a request, which only an attempt's own encoding can read. */
export function mayHoldRequest(text: string): boolean {
  return text.includes('["reply",');
}

/** Returns what an event's row says, or nothing if it cannot be read. */
export function readOrNothing(data: string): EventData | undefined {
  try {
    return decodeEvent(data);
  } catch {
    return undefined;
  }
}

export function envelopeOf({ id, topic, payload, trace }: EventData, acknowledger?: Acknowledger): Envelope {
  return new Envelope(topic, payload, undefined, acknowledger, spanNamedBy(trace), id);
}

/** Makes the event of a dead letter. A row that cannot be read is shown as it is. */
export function letterOf(data: string): Envelope {
  const read = readOrNothing(data);
  return read === undefined ? new Envelope("unreadable!", data) : envelopeOf({ ...read, trace: undefined });
}

function addressIn(json: unknown): ReplyAddress | undefined {
  return Array.isArray(json) ? [String(json[0]), Number(json[1])] : undefined;
}

/** It throws `CannotEncode`. */
export function encodeState(
  values: ValueCodec,
  state: unknown,
  version = 1,
  limit: number = LARGEST_STATE,
): string | null {
  if (state === undefined) return null;
  return `{"v":1,${version === 1 ? "" : `"version":${version},`}"state":${values.encode(state, "state", limit)}}`;
}

export function decodeState(values: ValueCodec, data: string): { state: unknown; version: number } {
  return readVersioned("saved state", data, ({ state, version = 1 }) => {
    return { state: values.revive(state), version: Number(version) };
  });
}

/** Returns a copy of an answer, so that later events cannot change it before it is sent. It throws `CannotEncode`. */
export function copyAnswer(value: unknown): unknown {
  if (typeof value !== "object" && typeof value !== "function" && typeof value !== "symbol") return value;
  return plain.revive(JSON.parse(plain.encode(value, "answer", LARGEST_EVENT)));
}

/** Writes what was thrown. It never throws. */
export function encodeReason(reason: unknown): string {
  return JSON.stringify(reasonRecord(plain, reason));
}

export function decodeReason(data: string): unknown {
  return readVersioned("reason", data, (record) => reasonOf(plain, record));
}

/** Writes a dead letter of which `onDeadLetter` has still to hear. Its `event` and `reason` are encoded. */
export function encodeNotice(event: string, reason: string, attempts: number): string {
  return JSON.stringify({ v: 1, event, reason, attempts });
}

export function decodeNotice(data: string): { event: Envelope; reason: unknown; attempts: number } {
  return readVersioned("notice of a dead letter", data, (fields) => ({
    event: letterOf(textField(fields, "event")),
    reason: decodeReason(textField(fields, "reason")),
    attempts: Number(fields.attempts),
  }));
}

/** Returns an encoded event without its payload. */
export function withoutPayload({ id, topic }: EventData): string {
  return JSON.stringify({ v: 2, id, topic });
}

/** Writes the outcome of a request for another process, or with the number 0 the result of an event. A value has been through `copyAnswer`. */
export function encodeReply(request: number, outcome: Exit.Exit<unknown, unknown>): string {
  const body = outcome._tag === "Success"
    ? `"value":${plain.encode(outcome.value, "answer", Infinity)}`
    : `"reason":${JSON.stringify(encodeReason(Cause.squash(outcome.cause)))}`;
  return `{"v":1,"request":${request},${body}}`;
}

/** Writes a value as the result of an event or a step. It throws `CannotEncode`, with a path that begins at `what`. */
export function encodeResult(value: unknown, what: string): string {
  return `{"v":1,"request":0,"value":${plain.encode(value, what, LARGEST_EVENT)}}`;
}

export function decodeReply(data: string): { request: number; outcome: Exit.Exit<unknown, unknown> } {
  return readVersioned("reply", data, (fields) => {
    const outcome = "value" in fields
      ? Exit.succeed(plain.revive(fields.value))
      : Exit.fail(decodeReason(textField(fields, "reason")));
    return { request: Number(fields.request), outcome };
  });
}

/** What a row counts towards its cell's bound. */
export function sizeOf(data: string): number {
  return Buffer.byteLength(data);
}
