import * as Exit from "effect/Exit";
import type * as Tracer from "effect/Tracer";
import { describe, printable } from "../../loop/internal.ts";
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

/** Rides on an event whose sender wants to hear what became of it. It stays on when the event is passed along. */
export interface Acknowledger extends ReplySlot {
  readonly isRequest: boolean;
  /** A behavior has answered. */
  answer(outcome: Exit.Exit<unknown, unknown>): void;
  /** This cell has processed the event. */
  handled(cell: object): void;
  /** The event has become a dead letter at this cell. */
  lost(cell: object, reason: unknown): void;
}

/** What few events carry. It is kept apart, so that the others are small and pass with one test. */
interface Metadata {
  readonly scene: Scene | undefined;
  readonly acknowledger: Acknowledger | undefined;
  readonly span: Tracer.AnySpan | undefined;
}

/** The implementation of events. Getters make it immutable at no cost, unlike `Object.freeze`. */
export class Envelope implements TopicEvent {
  // These are no `#` fields, which a deep comparison in a test would not see, so that it found all events equal.
  declare private readonly _topic: string;
  declare private readonly _payload: unknown;
  declare private readonly _metadata: Metadata | undefined;

  constructor(topic: string, payload: unknown, scene?: Scene, acknowledger?: Acknowledger, span?: Tracer.AnySpan) {
    if (typeof topic !== "string" || topic.length === 0) throw new NoTopic(topic);
    this._topic = topic;
    this._payload = payload;
    this._metadata = scene === undefined && acknowledger === undefined && span === undefined
      ? undefined
      : { scene, acknowledger, span };
  }

  /** An event as it is, or a new one from a plain object. */
  static from(input: EventInput): Envelope {
    return input instanceof Envelope ? input : new Envelope(input?.topic, input?.payload, sceneOption(input?.scene));
  }

  get topic(): string {
    return this._topic;
  }

  get payload(): unknown {
    return this._payload;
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

  /** Whether it has no scene, acknowledger or span. */
  get hasNoMetadata(): boolean {
    return this._metadata === undefined;
  }

  get isRequest(): boolean {
    return this.acknowledger?.isRequest === true;
  }

  respond(value: unknown): void {
    requestOf(this).answer(Exit.succeed(value));
  }

  fail(error: unknown): void {
    requestOf(this).answer(Exit.fail(error));
  }

  /** The same event in another scene or under another span. */
  within(scene: Scene | undefined, span: Tracer.AnySpan | undefined): Envelope {
    if (scene === this.scene && span === this.span) return this;
    return new Envelope(this._topic, this._payload, scene, this.acknowledger, span);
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
  if (acknowledger === undefined || !acknowledger.isRequest) throw new NoRequest(topic);
  return acknowledger;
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
  // An envelope gives back the topic and the payload that it was made with.
  return new Envelope(topic, payload, sceneOption(options?.scene)) as TopicEvent as TopicEvent<Topic, Payload>;
}
