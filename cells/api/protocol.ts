import type { StandardReplies } from "./topics.ts";

/**
 * The payload of an event whose topics were not declared. It is the package's one `any`, and lets a behavior read
 * `event.payload.total` without a type argument. Declare the topics to have it checked.
 */
// deno-lint-ignore no-explicit-any
export type Untyped = any;

/** Any topic with any payload: what a cell takes and emits unless it declares its topics. */
export interface AnyTopics {
  readonly [topic: string]: Untyped;
}

/** Marks a topic as a request, as in `{ "total?": Ask<void, number> }`. */
export interface Ask<Payload, Reply> {
  /** It exists for the compiler alone. */
  readonly "~ask": { readonly payload: Payload; readonly reply: Reply };
}

/** The topics of a map from topics to payloads. */
export type TopicOf<Topics> = keyof Topics & string;

/** The payload that a topic carries. */
export type PayloadOf<Topics, Topic> = Topic extends keyof Topics ? Part<Topics[Topic], "payload", Topics[Topic]>
  : void;

/** The answer that a request on a topic gets. */
export type ReplyOf<Topics, Topic> = Topic extends keyof StandardReplies ? StandardReplies[Topic]
  : Topic extends keyof Topics ? Part<Topics[Topic], "reply", unknown>
  : never;

type Part<Entry, Key extends "payload" | "reply", Otherwise> = 0 extends 1 & Entry ? Untyped
  : [Entry] extends [Ask<unknown, unknown>] ? Entry["~ask"][Key]
  : Otherwise;

/** The arguments after a topic. The payload may be left out where `undefined` is one. */
export type PayloadArguments<Payload, Options> = undefined extends Payload ? [payload?: Payload, options?: Options]
  : [payload: Payload, options?: Options];

/** A handle on a started cell, which takes the topics `In` and emits `Out`. It never reaches a later cell of its id. */
export interface Cell<In = AnyTopics, Out = AnyTopics> {
  /** The id that it was started under. */
  readonly id: string;
  /** It exists for the compiler alone. */
  readonly "~cell": { readonly in: In; readonly out: Out };
}

/** The handle on a cell with a `store`. An emit to it can also fail with the store's errors. */
export interface DurableCell<In = AnyTopics, Out = AnyTopics> extends Cell<In, Out> {
  /** It exists for the compiler alone. */
  readonly "~durable": true;
}

/** A cell's handle, which the compiler checks, or its id, which is checked when the call runs. */
export type CellRef = Cell<unknown, unknown> | string;

/** The topics that a cell takes. */
export type InputOf<Ref> = 0 extends 1 & Ref ? AnyTopics : Ref extends Cell<infer In, unknown> ? In : AnyTopics;

/** The topics that a cell emits. */
export type OutputOf<Ref> = 0 extends 1 & Ref ? AnyTopics : Ref extends Cell<unknown, infer Out> ? Out : AnyTopics;

/** What is wrong with sending the topics `Sent` of `Out` to a cell that takes `In`, as sentences. */
type Complaints<Out, Sent, In> = Sent extends string
  ? string extends Sent ? string extends keyof In ? PayloadComplaint<Out, Sent, In> : never
  : Sent extends keyof In ? PayloadComplaint<Out, Sent, In>
  : `The subscriber does not take the topic '${Sent}'`
  : never;

type PayloadComplaint<Out, Sent extends string, In> = [PayloadOf<Out, Sent>] extends [PayloadOf<In, Sent>] ? never
  : `The subscriber takes another payload for the topic '${Sent}'`;

/** Each subscriber as it is if it fits the emitter, or else a sentence that the compiler's error will show. */
export type Fitting<Subscribers, Out, Sent = TopicOf<Out>> = {
  [Index in keyof Subscribers]: [Complaints<Out, Sent, InputOf<Subscribers[Index]>>] extends [never]
    ? Subscribers[Index]
    : Complaints<Out, Sent, InputOf<Subscribers[Index]>>;
};
