// Version 1 of a stored scene. `docs/stored_formats.md` describes it.
import { createHash } from "node:crypto";
import type { Failure } from "../../loop/internal.ts";
import {
  countField,
  decoding,
  type Fields,
  readVersioned,
  reasonOf,
  reasonRecord,
  type RecordKey,
  type StoredRecord,
  textField,
  ValueCodec,
} from "../../store/internal.ts";
import { SceneEvicted, SceneTimeout } from "../errors.ts";
import { type End, MAX_SIZE, SceneState } from "./state.ts";
import { type Ticket, Tickets } from "./tickets.ts";

const values = new ValueCodec();

/** The spaces of a registry: one for its active scenes, by `keyOf`, and one for those that have ended, by id. */
export function spacesOf(registry: string): { readonly active: string; readonly ended: string } {
  return { active: `scenes:${JSON.stringify(registry)}`, ended: `ended:${JSON.stringify(registry)}` };
}

/** The key of a scene. A name may be a session id, which whoever reads the store must not learn. */
export function keyOf(space: string, name: string): string {
  // JSON keeps lone surrogates apart, which UTF-8 would not.
  return createHash("sha256").update(JSON.stringify([space, name])).digest("base64url");
}

/** Encodes the value of a prop. It throws `CannotEncode`. */
export function encodeValue(key: string, value: unknown): string {
  return values.encode(value, key.slice(0, 80), MAX_SIZE);
}

/** Makes a new copy of an encoded value. It throws `CannotDecode`. */
export function decodeValue(text: string): unknown {
  return decoding("value of a stored scene", () => values.revive(JSON.parse(text)));
}

/** The record of a state, with a new version. */
export function encodeScene({ space, key }: RecordKey, state: SceneState): StoredRecord {
  const { id, serial, began, used, end } = state;
  const data = JSON.stringify({
    v: 1,
    id,
    serial,
    props: [...state.props],
    flags: [...state.flags],
    lowered: [...state.lowered],
    tickets: [...state.tickets.lines],
    end: end && { calls: end.calls, ...encodeFailure(end.failure) },
  });
  return { space, key, version: crypto.randomUUID(), began, used, data };
}

/** Reads a record. It throws `CannotDecode` or `UnknownVersion`. */
export function decodeScene({ began, used, data }: StoredRecord): SceneState {
  return readVersioned("stored scene", data, (fields) => {
    const state = new SceneState(textField(fields, "id"), began, used);
    state.serial = countField(fields, "serial");
    state.props = new Map(listField(fields, "props", pairOf(isText)));
    state.flags = new Set(listField(fields, "flags", isText));
    state.lowered = new Map(listField(fields, "lowered", pairOf(isNumber)));
    state.tickets = new Tickets(listField(fields, "tickets", pairOf(isLine)));
    // A field that `end` lacks is refused as it is read.
    if (fields.end !== undefined) state.end = decodeEnd(state.id, fields.end as Fields);
    return state;
  });
}

function encodeFailure(failure: Failure | undefined): Fields {
  if (failure === undefined) return { by: "stop" };
  const { error } = failure;
  if (error instanceof SceneTimeout) return { by: error.limit, timeout: error.timeout };
  if (error instanceof SceneEvicted) return { by: "eviction" };
  const { v: _, error: name, ...record } = reasonRecord(values, error);
  return name === undefined ? { by: "value", value: JSON.stringify(record.value) } : { by: "error", name, ...record };
}

function decodeEnd(id: string, fields: Fields): End {
  const calls = fields.calls === "heard" ? "heard" : countField(fields, "calls");
  return { calls, failure: fields.by === "stop" ? undefined : { error: decodeError(id, fields) } };
}

function decodeError(id: string, fields: Fields): unknown {
  const { by } = fields;
  if (by === "inactivity" || by === "absolute") return new SceneTimeout(id, by, Number(fields.timeout));
  if (by === "eviction") return new SceneEvicted(id);
  if (by === "value") return decodeValue(textField(fields, "value"));
  return reasonOf(values, { ...fields, error: fields.name });
}

type Guard<A> = (value: unknown) => value is A;

const isText = (value: unknown): value is string => typeof value === "string";
const isNumber = (value: unknown): value is number => typeof value === "number";
const isLine = (value: unknown): value is Ticket[] => Array.isArray(value) && value.every(pairOf(isNumber));

function pairOf<A>(isSecond: Guard<A>): Guard<readonly [string, A]> {
  return (value): value is [string, A] => Array.isArray(value) && isText(value[0]) && isSecond(value[1]);
}

function listField<A>(fields: Fields, name: string, isItem: Guard<A>): ReadonlyArray<A> {
  const list = fields[name];
  if (Array.isArray(list) && list.every(isItem)) return list;
  throw new TypeError(`"${name}" is not the list that it should be`);
}
