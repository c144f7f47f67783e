// What the engine writes into a store's text columns. `docs/stored_formats.md` describes each. All are version 1.
import { Buffer } from "node:buffer";
import * as Cause from "effect/Cause";
import * as Exit from "effect/Exit";
import { describe, traceparentOf } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { type Fields, optionalText, readVersioned, textField, type ValueCodec } from "../../store/internal.ts";
import type { Envelope } from "../api/event.ts";
import { valueCodec } from "../api/stored_values.ts";

const values: ValueCodec = valueCodec("store");

/** The most characters in one event or answer, and in the state of one key. */
const LARGEST_EVENT = 8 * 2 ** 20;
const LARGEST_STATE = 64 * 2 ** 20;

const LONGEST_NAME = 1024;

/** The name of a built-in behavior's alarm, and the key of a state that all events share. No user's text encodes so. */
export const ALARM = "alarm";
export const SHARED = "";

/** The session that waits for an answer, and the number under which it does. */
export type ReplyAddress = readonly [session: string, request: number];

/** What an event's row says. */
export interface EventData {
  readonly id: string;
  readonly topic: string;
  readonly payload: unknown;
  /** Whether its sender gave it the id, so that the store keeps its fate. */
  readonly isClaimed: boolean;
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

/** It throws `CannotEncode`. */
export function encodeEvent(event: Envelope, id: string, isClaimed: boolean): string {
  const payload = event.payload === undefined
    ? ""
    : `,"payload":${values.encode(event.payload, "payload", LARGEST_EVENT)}`;
  const trace = traceparentOf(event.span);
  const more = (isClaimed ? ',"claimed":true' : "") + (trace === undefined ? "" : `,"trace":"${trace}"`);
  return `{"v":1,"id":${JSON.stringify(id)},"topic":${JSON.stringify(event.topic)}${payload}${more}}`;
}

export function encodeAlarm(): string {
  return `{"v":1,"id":"${newId()}","topic":"alarm!","alarm":true}`;
}

/** Makes a request of an encoded event. */
export function withReply(data: string, reply: ReplyAddress): string {
  return `${data.slice(0, -1)},"reply":${JSON.stringify(reply)}}`;
}

/** Takes back what `withReply` has added last. */
export function withoutReply(data: string): string {
  return `${data.slice(0, data.lastIndexOf(',"reply":'))}}`;
}

/** Adds to an encoded event the ids of the cells that it is owed to. */
export function withRecipients(data: string, to: ReadonlyArray<string>): string {
  return `${data.slice(0, -1)},"to":${JSON.stringify(to)}}`;
}

/** It throws `CannotDecode` or `UnknownVersion`, as the other readers do. Each call returns a payload of its own. */
export function decodeEvent(data: string): EventData {
  return readVersioned("stored event", data, eventOf);
}

export function decodeRecipients(data: string): string[] {
  return readVersioned("stored event", data, ({ to }) => Array.from(to as Iterable<unknown>, String)); // Or it throws.
}

function eventOf(fields: Fields): EventData {
  const { reply } = fields;
  if (textField(fields, "topic") === "") throw new TypeError('"topic" is empty');
  return {
    id: textField(fields, "id"),
    topic: textField(fields, "topic"),
    payload: values.revive(fields.payload),
    isClaimed: fields.claimed === true,
    isAlarm: fields.alarm === true,
    trace: optionalText(fields, "trace"),
    reply: Array.isArray(reply) ? [String(reply[0]), Number(reply[1])] : undefined,
  };
}

/** It throws `CannotEncode`. */
export function encodeState(state: unknown): string | undefined {
  return state === undefined ? undefined : `{"v":1,"state":${values.encode(state, "state", LARGEST_STATE)}}`;
}

export function decodeState(data: string): unknown {
  return readVersioned("saved state", data, (fields) => values.revive(fields.state));
}

/** Returns a copy of an answer, so that later events cannot change it before it is sent. It throws `CannotEncode`. */
export function copyAnswer(value: unknown): unknown {
  if (typeof value !== "object" && typeof value !== "function" && typeof value !== "symbol") return value;
  return values.revive(JSON.parse(values.encode(value, "answer", LARGEST_EVENT)));
}

/** Writes what was thrown. Of an error, its name, message and stack are kept. It never throws. */
export function encodeReason(reason: unknown): string {
  try {
    if (!(reason instanceof Error)) return `{"v":1,"value":${values.encode(reason, "reason", 4000)}}`;
    const [error, message, stack] = [reason.name, reason.message, reason.stack].map((it) => `${it}`.slice(0, 4000));
    return JSON.stringify({ v: 1, error, message, stack, tagged: "_tag" in reason || undefined });
  } catch {
    return JSON.stringify({ v: 1, value: describe(reason) });
  }
}

export function decodeReason(data: string): unknown {
  return readVersioned("reason", data, (fields) => {
    if ("value" in fields) return values.revive(fields.value);
    const [name, stack] = [textField(fields, "error"), textField(fields, "stack")];
    const error = Object.defineProperties(new Error(textField(fields, "message")), {
      name: { value: name },
      stack: { value: stack },
    });
    return fields.tagged === true ? Object.assign(error, { _tag: name }) : error;
  });
}

/** Writes the outcome of a request for another process. A value has been through `copyAnswer`. */
export function encodeReply(request: number, outcome: Exit.Exit<unknown, unknown>): string {
  const body = outcome._tag === "Success"
    ? `"value":${values.encode(outcome.value, "answer", LARGEST_EVENT)}`
    : `"reason":${JSON.stringify(encodeReason(Cause.squash(outcome.cause)))}`;
  return `{"v":1,"request":${request},${body}}`;
}

export function decodeReply(data: string): { request: number; outcome: Exit.Exit<unknown, unknown> } {
  return readVersioned("reply", data, (fields) => {
    const outcome = "value" in fields
      ? Exit.succeed(values.revive(fields.value))
      : Exit.fail(decodeReason(textField(fields, "reason")));
    return { request: Number(fields.request), outcome };
  });
}

/** What a row counts towards its cell's bound. */
export function sizeOf(data: string): number {
  return Buffer.byteLength(data);
}
