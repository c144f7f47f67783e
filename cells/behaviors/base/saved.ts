import { describe } from "../../../loop/internal.ts";
import { CannotDecode, UnknownVersion } from "../../../store/internal.ts";
import { type CellEvent, Envelope } from "../../api/event.ts";

/** The version of all that built-in behaviors save. */
const VERSION = 1;

interface Saved<State> {
  readonly version: number;
  /** The behavior that saved it, with those of its options that decide the form of the state. */
  readonly kind: string;
  readonly state: State;
}

/** Marks state with the version, and with the behavior that it is for. */
export function seal<State>(kind: string, state: State): Saved<State> {
  return { version: VERSION, kind, state };
}

/**
 * Returns the state that `seal` was given.
 *
 * @throws {UnknownVersion} if a later release saved it.
 * @throws {CannotDecode} if another behavior did.
 */
export function unseal<State>(kind: string, saved: unknown): State {
  const found = saved as Partial<Saved<State>> | null | undefined; // The lines that follow are the check.
  const format = `saved state of ${kind}`;
  if (typeof found?.version === "number" && found.version !== VERSION) throw new UnknownVersion(format, found.version);
  if (found?.version === VERSION && found.kind === kind) return found.state!;
  const writer = typeof found?.kind === "string" ? describe(found.kind, 80) : "another behavior";
  throw new CannotDecode(format, new Error(`it was saved by ${writer}. Give the cell a new id, or its old behavior`));
}

/** An event as data. Its scene, and the caller of a request, are not kept. */
export type SavedEvent = readonly [topic: string, payload: unknown, id?: string] | CellEvent;

export function saveEvent(event: CellEvent): SavedEvent {
  // A store keeps the way to a request's caller with its event.
  if (event instanceof Envelope && event.acknowledger?.isStored) return event;
  const id = event instanceof Envelope ? event.knownId : undefined;
  return id === undefined ? [event.topic, event.payload] : [event.topic, event.payload, id];
}

export function restoreEvent(saved: SavedEvent): CellEvent {
  if ("topic" in saved) return saved;
  const [topic, payload, id] = saved;
  return new Envelope(topic, payload, undefined, undefined, undefined, id);
}
