import { Envelope, type PayloadOf, type ReplyOf, type TopicOf } from "../../cells/internal.ts";
import * as Core from "../../cells/mod.ts";
import type { SceneStatus } from "../../scene/mod.ts";
import type { Plain, Promised } from "../base/plain.ts";
import { coreOf, forward, typed, unwrap, View } from "../base/view.ts";
import type { Scene } from "../scene/scene.ts";
import { sceneOf, withCoreScene } from "../scene/scene_view.ts";

/** An immutable event of one topic. */
export interface TopicEvent<Topic extends string = string, Payload = Core.Untyped, Reply = unknown>
  extends Omit<Core.TopicEvent<Topic, Payload, Reply>, "scene"> {
  /** The scene that it belongs to. What a cell emits while it handles the event gets the same scene. */
  readonly scene: Scene | undefined;
}

/** An event of any of these topics. A test of `topic` narrows `payload` and `respond`. */
export type CellEvent<Topics = Core.AnyTopics> = {
  [Topic in TopicOf<Topics>]: TopicEvent<Topic, PayloadOf<Topics, Topic>, ReplyOf<Topics, Topic>>;
}[TopicOf<Topics>];

/** A scene, as far as an event needs it. Every `Scene` is one, and `fromEffect` returns the `Scene` behind any other. */
export interface SceneHandle {
  /** The scene's id. */
  readonly id: string;
  /** The scene's status. */
  readonly status: SceneStatus;
}

/** What can be emitted as an event: an event, or a plain object with its fields. */
export type EventInput<Topics = Core.AnyTopics> = {
  [Topic in TopicOf<Topics>]:
    & { readonly topic: Topic; readonly scene?: SceneHandle | undefined }
    & (undefined extends PayloadOf<Topics, Topic> ? { readonly payload?: PayloadOf<Topics, Topic> }
      : { readonly payload: PayloadOf<Topics, Topic> });
}[TopicOf<Topics>];

/** The options of anything that makes an event. */
export interface EmitOptions extends Plain<Omit<Core.EmitOptions, "scene">> {
  /** The event's scene. Inside a behavior the default is that of the event at hand, and `null` means none. */
  readonly scene?: SceneHandle | null | undefined;
}

/** The options of an environment's `emit`. */
export interface DeliveryOptions extends Plain<Omit<Core.DeliveryOptions, keyof EmitOptions | "repeat">>, EmitOptions {
  /** With `id`: delivers the event again and again, by a cron line or every so many ms, until it is cancelled. */
  readonly repeat?: string | number | undefined;
}

/** The options of `context.schedule`. */
export interface ScheduleOptions extends Plain<Omit<Core.ScheduleOptions, keyof EmitOptions>>, EmitOptions {}

/** An event that was accepted and not processed. */
export interface DeadLetter extends Promised<Omit<Core.DeadLetter, "event">> {
  /** The event. */
  readonly event: CellEvent;
}

/** A dead letter on a page of `listDeadLetters`. */
export interface ListedDeadLetter extends Omit<Core.ListedDeadLetter, keyof DeadLetter>, DeadLetter {}

/** The view of an event that has a scene. */
class EventView extends View<Core.CellEvent> {
  get scene(): Scene | undefined {
    return sceneOf(coreOf(this).scene);
  }

  override toString(): string {
    return coreOf(this).toString();
  }
}

forward(EventView, ["id", "topic", "payload", "isRequest", "respond", "fail", "toJSON"]);

/** The Promise form of an event. Only its scene differs, so an event without one is the same in both forms. */
export function eventOf(event: Core.CellEvent): CellEvent {
  return typed(event.scene === undefined ? event : new EventView(event));
}

/** Whether a value is an event in the core's form. */
export function isCoreEvent(value: unknown): value is Core.CellEvent {
  return value instanceof Envelope;
}

/** The core's form of an event or a plain object with its fields. Any other value is left for the core to refuse. */
export function coreEvent(event: unknown): Core.EventInput {
  return withCoreScene(unwrap(event)) as Core.EventInput;
}

/** The Promise form of a dead letter. */
export function letterOf(letter: Core.DeadLetter): DeadLetter {
  if (letter.event.scene === undefined) return typed(letter);
  // A spread would leave out the `toJSON` of a listed letter.
  const event = { value: eventOf(letter.event), enumerable: true };
  return typed(Object.defineProperties({}, { ...Object.getOwnPropertyDescriptors(letter), event }));
}

/**
 * Makes an event, for `emitEvent` and `emitAll`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Cells } from "@tidewell/core/promises";
 *
 * assert.equal(String(Cells.event("placed", { total: 12 })), '<placed {"total":12}>');
 * ```
 *
 * @throws {NoTopic} If the topic is empty.
 */
export function event<const Topic extends string, Payload = undefined>(
  topic: Topic,
  payload?: Payload,
  options?: EmitOptions,
): TopicEvent<Topic, Payload> {
  return typed(eventOf(Core.Cells.event(topic, payload, coreEmitOptions(options))));
}

/** The options of an emit or a request in the core's form. */
export function coreEmitOptions(options: object | undefined): Core.EmitOptions | undefined {
  return options === undefined ? options : withCoreScene(options);
}
