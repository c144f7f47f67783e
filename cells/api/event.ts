import { type Duration, Exit, type Tracer } from "../../loop/effect.ts";
import { describe, knownOptions, printable } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { isScene } from "../../scene/internal.ts";
import type { Scene } from "../../scene/mod.ts";
import type { ReplySlot } from "./reply_slot.ts";
import { NoRequest, NoTopic } from "./errors.ts";
import type { AnyTopics, PayloadOf, ReplyOf, TopicOf, Untyped } from "./protocol.ts";

/** An immutable event of one topic. */
export interface TopicEvent<Topic extends string = string, Payload = Untyped, Reply = unknown> {
  /** What it is about. It is never empty. */
  readonly topic: Topic;
  /** The value that was emitted, as it is. */
  readonly payload: Payload;
  /**
   * The `id` that it was emitted with, or else a unique one. It is the same on each attempt and after a redrive, so it
   * serves as an idempotency key.
   */
  readonly id: string;
  /** The scene that it belongs to. What a cell emits while it handles the event gets the same scene. */
  readonly scene: Scene | undefined;
  /** Whether it came from `request`, and so takes an answer. */
  readonly isRequest: boolean;
  /** Answers a request. The first answer wins. It throws `NoRequest` for any other event. */
  respond(value: Reply): void;
  /** Answers a request with a failure. */
  fail(error: unknown): void;
}

/** An event of any of these topics. A test of `topic` narrows `payload` and `respond`. */
export type CellEvent<Topics = AnyTopics> = {
  [Topic in TopicOf<Topics>]: TopicEvent<Topic, PayloadOf<Topics, Topic>, ReplyOf<Topics, Topic>>;
}[TopicOf<Topics>];

/** What can be emitted as an event: an event, or a plain object with its fields. */
export type EventInput<Topics = AnyTopics> = {
  [Topic in TopicOf<Topics>]:
    & { readonly topic: Topic; readonly scene?: Scene | undefined }
    & (undefined extends PayloadOf<Topics, Topic> ? { readonly payload?: PayloadOf<Topics, Topic> }
      : { readonly payload: PayloadOf<Topics, Topic> });
}[TopicOf<Topics>];

/** The options of anything that makes an event. */
export interface EmitOptions {
  /** The event's scene. Inside a behavior the default is that of the current event, and `null` means none. */
  readonly scene?: Scene | null | undefined;
}

/** The options of an environment's `emit`. */
export interface DeliveryOptions extends EmitOptions {
  /** Makes a repeated emit harmless: the cell takes an id once, for as long as its `rememberIds` says. */
  readonly id?: string | undefined;
  /** Delivers the event after this long. */
  readonly delay?: Duration.Input | undefined;
  /** Delivers the event at this time: a date, or milliseconds since 1970. A time that is past means now. */
  readonly at?: Date | number | undefined;
  /**
   * An integer. Of the keys that wait, the one whose first event has the highest goes first.
   * @default 0
   */
  readonly priority?: number | undefined;
  /** With `id`: takes the place of the event with that id, if that has not begun. */
  readonly replace?: boolean | undefined;
  /** With `id`: delivers the event again and again, by a cron line or at an interval, until it is cancelled. */
  readonly repeat?: string | Duration.Input | undefined;
  /** The time zone of that cron line. */
  readonly timeZone?: string | undefined;
  /**
   * With a `store`: runs one statement in your own transaction on the store's database. The event exists exactly if that
   * transaction commits.
   */
  readonly transaction?: ((sql: string, params: Array<string | null>) => unknown) | undefined;
}

/** Rides on an event whose sender wants to hear what became of it. It stays on when the event is passed along. */
export interface Acknowledger extends ReplySlot {
  readonly isRequest: boolean;
  /** The id of the event, if the sender knows it by one. */
  readonly id?: string | undefined;
  /** Set if an answer is kept as the event's result, though it may be no request. */
  readonly keepsResult?: boolean;
  /** Set on a request that has come out of a store, and can go back into one. */
  readonly isStored?: boolean;
  /** Whether the caller of a request has given up before it had an answer. */
  readonly isExpired?: boolean;
  /** A behavior has answered. */
  answer(outcome: Exit.Exit<unknown, unknown>): void;
  /** This cell has processed the event. */
  handled(cell: object): void;
  /** The event has become a dead letter at this cell. */
  lost(cell: object, reason: unknown): void;
}

/**
 * What few events carry. It is kept apart, so that the others are small and pass with one test. It is no literal: after
 * one backlog V8 would put each of those in the old generation, and with it all that a request holds.
 */
class Metadata {
  constructor(
    readonly scene: Scene | undefined,
    readonly acknowledger: Acknowledger | undefined,
    readonly span: Tracer.AnySpan | undefined,
    readonly id: string | undefined,
    /** The key under which a cell has scheduled the event for itself. */
    readonly key?: string | undefined,
    readonly priority?: number | undefined,
    /** What a schema was given, encoded, where the payload is its output and a store may have to keep both. */
    readonly input?: string | undefined,
  ) {}
}

/** The ids of events that were emitted without one. Each is made when it is first read. */
const madeIds = new WeakMap<Envelope, string>();

/** The implementation of events. Getters make it immutable at no cost, unlike `Object.freeze`. */
export class Envelope implements TopicEvent {
  // These are no `#` fields, which a deep comparison in a test would not see, so that it found all events equal.
  declare private readonly _topic: string;
  declare private readonly _payload: unknown;
  declare private _metadata: Metadata | undefined;

  constructor(
    topic: string,
    payload: unknown,
    scene?: Scene,
    acknowledger?: Acknowledger,
    span?: Tracer.AnySpan,
    id?: string,
  ) {
    if (typeof topic !== "string" || topic.length === 0) throw new NoTopic(topic);
    this._topic = topic;
    this._payload = payload;
    this._metadata = scene === undefined && acknowledger === undefined && span === undefined && id === undefined
      ? undefined
      : new Metadata(scene, acknowledger, span, id);
  }

  /** Returns an event to pass on, or a new one from a plain object. A key or a priority means nothing to the next cell. */
  static from(input: EventInput): Envelope {
    if (input instanceof Envelope) {
      return input.key === undefined && input.priority === 0
        ? input
        : input.with({ key: undefined, priority: undefined });
    }
    const event = new Envelope(input?.topic, input?.payload, sceneOption(input?.scene));
    // Passing over one of these would run the event twice, or too early.
    const option = "id" in input ? "id" : "delay" in input ? "delay" : "at" in input ? "at" : undefined;
    if (option === undefined) return event;
    throw new InvalidOption(option, "given to emit, since an event does not carry it", Reflect.get(input, option));
  }

  get topic(): string {
    return this._topic;
  }

  get payload(): unknown {
    return this._payload;
  }

  get id(): string {
    const known = this.knownId;
    if (known !== undefined) return known;
    const id = crypto.randomUUID();
    madeIds.set(this, id);
    return id;
  }

  /** Gives it the id that it was known by elsewhere, unless it has one. */
  adoptId(id: string): void {
    if (this.knownId === undefined) madeIds.set(this, id);
  }

  /** Its id, if it has one yet. */
  get knownId(): string | undefined {
    return this._metadata?.id ?? this.acknowledger?.id ?? madeIds.get(this);
  }

  get key(): string | undefined {
    return this._metadata?.key;
  }

  get priority(): number {
    return this._metadata?.priority ?? 0;
  }

  get input(): Metadata["input"] {
    return this._metadata?.input;
  }

  get scene(): Scene | undefined {
    return this._metadata?.scene;
  }

  get acknowledger(): Acknowledger | undefined {
    return this._metadata?.acknowledger;
  }

  /** The span that it was sent under, if it is traced. */
  get span(): Tracer.AnySpan | undefined {
    return this._metadata?.span;
  }

  /** Whether it carries nothing but its topic and its payload. */
  get hasNoMetadata(): boolean {
    return this._metadata === undefined;
  }

  get isRequest(): boolean {
    return this.acknowledger?.isRequest === true;
  }

  // These two are getters, so that they can be destructured like the members of a context.
  get respond(): (value: unknown) => void {
    return (value) => requestOf(this).answer(Exit.succeed(value));
  }

  get fail(): (error: unknown) => void {
    return (error) => requestOf(this).answer(Exit.fail(error));
  }

  /** The same event in another scene or under another span. */
  within(scene: Scene | undefined, span: Tracer.AnySpan | undefined): Envelope {
    return scene === this.scene && span === this.span ? this : this.with({ scene, span });
  }

  /** Returns a copy that differs in some of what it carries. */
  with(changes: Partial<Metadata>): Envelope {
    const copy = new Envelope(this._topic, this._payload);
    const { scene, acknowledger, span, id, key, priority, input } = { ...this._metadata, ...changes };
    const isBare = (scene ?? acknowledger ?? span ?? id ?? key ?? priority ?? input) === undefined;
    copy._metadata = isBare ? undefined : new Metadata(scene, acknowledger, span, id, key, priority, input);
    return copy;
  }

  toJSON(): { topic: string; payload: unknown; scene?: string } {
    return { topic: this._topic, payload: this._payload, ...(this.scene && { scene: this.scene.id }) };
  }

  toString(): string {
    const payload = this._payload === undefined ? "" : ` ${describe(this._payload)}`;
    return `<${printable(this._topic)}${payload}${this.scene ? ` in scene ${this.scene.id}` : ""}>`;
  }

  static {
    // JSR's type check refuses computed member names.
    Object.defineProperty(this.prototype, Symbol.for("nodejs.util.inspect.custom"), { value: this.prototype.toString });
  }
}

function requestOf({ acknowledger, topic }: Envelope): Acknowledger {
  if (!acknowledger?.isRequest && !acknowledger?.keepsResult) throw new NoRequest(topic);
  return acknowledger!;
}

/** Reads the `scene` option. */
export function sceneOption(scene: Scene | null | undefined): Scene | undefined {
  if (scene === undefined || scene === null) return undefined;
  if (isScene(scene)) return scene;
  throw new InvalidOption("scene", "a scene", scene);
}

/**
 * Makes an event, for `emitEvent` and `emitAll`. It throws `NoTopic` for an empty topic.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Cells } from "@tidewell/core/cells";
 *
 * assert.equal(String(Cells.event("placed", { total: 12 })), '<placed {"total":12}>');
 * ```
 */
export function event<const Topic extends string, Payload = undefined>(
  topic: Topic,
  payload?: Payload,
  options?: EmitOptions,
): TopicEvent<Topic, Payload> {
  if (options !== undefined) knownOptions(options, ["scene"]);
  // An envelope gives back the topic and the payload that it was made with.
  return new Envelope(topic, payload, sceneOption(options?.scene)) as TopicEvent as TopicEvent<Topic, Payload>;
}
