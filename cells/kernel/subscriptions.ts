import type { RunningCell } from "./cell.ts";
import { MailboxFull } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { type Mailbox, OVERSHOOT } from "./mailbox.ts";

/** One subscription. */
export interface Subscription {
  readonly mailbox: Mailbox;
  /** The topics that pass, or `undefined` for all. */
  topics: Set<string> | undefined;
  delivered: number;
}

const NONE: ReadonlyArray<never> = [];

/** A cell's subscriptions, both ways, and the emitting along them. */
export class Subscriptions {
  emitted = 0;
  /** Full mailboxes that the cell has sent to without being subscribed. They hold it back like subscribers. */
  fullTargets: Set<Mailbox> | undefined;
  /** Most cells have one of each, which stands here by itself: a `Map` and a `Set` would double such a cell's size. */
  #subscribers: Subscription | Map<RunningCell, Subscription> | undefined;
  #emitters: RunningCell | Set<RunningCell> | undefined;
  /** The map as lists, made on first use after a change, so that many changes in a row cost one copy. */
  #list: ReadonlyArray<Subscription> | undefined = NONE;
  #ids: ReadonlyArray<string> | undefined;
  /** The subscription, if there is one alone and it takes all. An emit without a loop is small enough to be inlined. */
  #sole: Subscription | undefined;

  constructor(readonly cell: RunningCell) {}

  get all(): ReadonlyArray<Subscription> {
    return this.#list ??= this.#subscribers instanceof Map ? [...this.#subscribers.values()] : [this.#subscribers!];
  }

  get ids(): ReadonlyArray<string> {
    return this.#ids ??= Object.freeze(this.all.map((link) => link.mailbox.cell.id));
  }

  add(subscriber: RunningCell, topics?: ReadonlyArray<string>): void {
    const known = this.find(subscriber);
    if (known !== undefined) {
      known.topics = known.topics && topics && new Set([...known.topics, ...topics]);
      return;
    }
    const link = { mailbox: subscriber.mailbox, topics: topics && new Set(topics), delivered: 0 };
    const [others, emitters] = [this.#subscribers, subscriber.subscriptions.#emitters];
    if (others instanceof Map) others.set(subscriber, link);
    else this.#subscribers = others ? new Map([[others.mailbox.cell, others], [subscriber, link]]) : link;
    if (emitters instanceof Set) emitters.add(this.cell);
    else subscriber.subscriptions.#emitters = emitters ? new Set([emitters, this.cell]) : this.cell;
    this.dropCaches();
  }

  remove(subscriber: RunningCell): void {
    if (this.find(subscriber) === undefined) return;
    const emitters = subscriber.subscriptions.#emitters;
    if (this.#subscribers instanceof Map) this.#subscribers.delete(subscriber);
    else this.#subscribers = undefined;
    if (emitters instanceof Set) emitters.delete(this.cell);
    else subscriber.subscriptions.#emitters = undefined;
    this.dropCaches();
    if (this.cell.blockedOn === subscriber) this.cell.unblock();
  }

  removeEmitters(): void {
    const emitters = this.#emitters;
    if (emitters === undefined) return;
    if (emitters instanceof Set) emitters.forEach((emitter) => emitter.subscriptions.remove(this.cell));
    else emitters.subscriptions.remove(this.cell);
  }

  removeSubscribers(): void {
    if (this.#subscribers === undefined) return;
    for (const link of this.all) this.remove(link.mailbox.cell);
  }

  /** Returns the full mailboxes that take `topic`. Without one, it returns all that the cell has filled. */
  fullMailboxes(topic: string | undefined): Mailbox[] {
    const takers = this.all.filter(({ topics }) => topic === undefined || topics === undefined || topics.has(topic));
    const targets = topic === undefined ? this.fullTargets ?? NONE : NONE;
    return [...takers.map(({ mailbox }) => mailbox), ...targets].filter((mailbox) => mailbox.isFull);
  }

  private dropCaches(): void {
    this.#list = this.#subscribers ? undefined : NONE;
    this.#ids = undefined;
    this.#sole = undefined;
  }

  private find(subscriber: RunningCell): Subscription | undefined {
    const links = this.#subscribers;
    return links instanceof Map ? links.get(subscriber) : links?.mailbox === subscriber.mailbox ? links : undefined;
  }

  /** Delivers to every subscriber. No user's code runs in here, so the list cannot change under it. */
  emit(event: Envelope): void {
    const sole = this.#sole;
    this.emitted++;
    if (sole === undefined) return this.fanOut(event);
    sole.delivered++;
    if (!sole.mailbox.deliver(event)) throw pastTheLimit(sole.mailbox);
  }

  private fanOut(event: Envelope): void {
    const links = this.all;
    let refused: Mailbox | undefined;
    if (links.length === 1 && links[0].topics === undefined) this.#sole = links[0];
    for (let index = 0; index < links.length; index++) {
      const link = links[index];
      if (link.topics !== undefined && !link.topics.has(event.topic)) continue;
      link.delivered++;
      if (!link.mailbox.deliver(event)) refused = link.mailbox;
    }
    if (refused !== undefined) throw pastTheLimit(refused);
  }

  /** Counts an event that a store has taken to these cells. */
  countEmit(
    recipients: ReadonlyArray<{ readonly cell: RunningCell | undefined; readonly link: Subscription | undefined }>,
  ): void {
    this.emitted++;
    for (const { cell, link } of recipients) if (cell !== undefined) this.countDelivery(cell, link);
  }

  /** Delivers to one cell. */
  send(target: RunningCell, event: Envelope): void {
    const link = this.find(target);
    const delivered = target.mailbox.deliver(event);
    this.emitted++;
    this.countDelivery(target, link);
    if (!delivered) throw pastTheLimit(target.mailbox);
  }

  private countDelivery(target: RunningCell, link: Subscription | undefined): void {
    if (link !== undefined) {
      link.delivered++;
    } else if (target.mailbox.isFull) {
      this.fullTargets ??= new Set();
      this.fullTargets.add(target.mailbox);
    }
  }
}

function pastTheLimit({ cell }: Mailbox): MailboxFull {
  return new MailboxFull(cell.id, cell.settings.capacity + OVERSHOOT);
}
