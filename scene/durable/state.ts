import type { Failure } from "../../loop/internal.ts";
import { CannotEncode } from "../../store/mod.ts";
import { SceneFull, SceneTimeout } from "../errors.ts";
import type { Limits } from "../runtime.ts";
import { Tickets } from "./tickets.ts";

/** The most characters of keys, flags and encoded values in one scene. Each write stores all of them. */
export const MAX_SIZE = 1_000_000;

/** How many lowered flags are remembered, for waiters in other processes that have not seen them up. */
const LOWERED_KEPT = 64;

/** How a scene has ended, and how far the news has got. */
export interface End {
  readonly failure: Failure | undefined;
  /** How often `onEnd` has been called for it, or `"heard"` once no more calls are needed. */
  readonly calls: number | "heard";
}

/** What is stored of a scene. One that has been read or written is never changed: a transaction works on a `copy`. */
export class SceneState {
  /** Grows with each change, so that of two states of one scene the later can be told. */
  serial = 0;
  /** The encoded values. */
  props: Map<string, string> = new Map();
  flags: Set<string> = new Set();
  /** The `serial` at which each of the latest flags was lowered. */
  lowered: Map<string, number> = new Map();
  tickets: Tickets = new Tickets();
  end: End | undefined;
  #isChanged = false;
  #size: number | undefined;

  constructor(
    readonly id: string,
    readonly began: number,
    /** No use of the scene was later than this. It may lie ahead, see `touch`. */
    public used: number,
  ) {}

  get isChanged(): boolean {
    return this.#isChanged || this.tickets.isChanged;
  }

  copy(): SceneState {
    const copy = new SceneState(this.id, this.began, this.used);
    copy.serial = this.serial;
    copy.props = new Map(this.props);
    copy.flags = new Set(this.flags);
    copy.lowered = new Map(this.lowered);
    copy.tickets = new Tickets(this.tickets.lines);
    copy.end = this.end;
    copy.#size = this.#size;
    return copy;
  }

  /** When the earlier of its limits is reached. */
  deadline({ absolute, inactivity }: Limits): number {
    return Math.min(this.began + absolute, this.used + inactivity);
  }

  /** The error of a scene that is past a limit. */
  timeoutAt(now: number, limits: Limits): SceneTimeout | undefined {
    const deadline = this.deadline(limits);
    if (now < deadline) return undefined;
    const limit = deadline === this.began + limits.absolute ? "absolute" : "inactivity";
    return new SceneTimeout(this.id, limit, limits[limit]);
  }

  /** Notes a use. It notes a time `slack` ahead, so that the uses until then need no write, and none is ever lost. */
  touch(now: number, slack: number): void {
    if (now <= this.used) return;
    this.used = now + slack;
    this.#isChanged = true;
  }

  /**
   * Sets a prop, and with `flag` raises its flag. If there is no room, it changes nothing and returns the error.
   * @throws {CannotEncode} If the scene would pass its size.
   */
  put(key: string, text: string, flag: boolean, maxKeys: number): SceneFull | undefined {
    const old = this.props.get(key);
    const raises = flag && !this.flags.has(key);
    if (old === undefined && this.props.size >= maxKeys) return new SceneFull(key, "props", maxKeys);
    if (raises && this.flags.size >= maxKeys) return new SceneFull(key, "flags", maxKeys);
    this.#grow(key, text.length - (old?.length ?? -key.length) + (raises ? key.length : 0));
    this.props.set(key, text);
    if (raises) this.flags.add(key);
  }

  remove(key: string): void {
    this.#grow(key, -key.length - this.props.get(key)!.length);
    this.props.delete(key);
  }

  /** Raises a flag. It fails as `put` does. */
  raise(topic: string, maxKeys: number): SceneFull | undefined {
    if (this.flags.has(topic)) return undefined;
    if (this.flags.size >= maxKeys) return new SceneFull(topic, "flags", maxKeys);
    this.#grow(topic, topic.length);
    this.flags.add(topic);
  }

  lower(topic: string): void {
    if (!this.flags.has(topic)) return;
    this.#grow(topic, -topic.length);
    this.flags.delete(topic);
    this.lowered.delete(topic);
    this.lowered.set(topic, this.serial);
    if (this.lowered.size > LOWERED_KEPT) this.lowered.delete(this.lowered.keys().next().value!);
  }

  /** Whether a flag is up, or has been since a state with this `serial`, in which it was down. */
  wasRaised(topic: string, since: number): boolean {
    return this.flags.has(topic) || (this.lowered.get(topic) ?? 0) > since;
  }

  finish(failure: Failure | undefined): void {
    this.end = { failure, calls: 0 };
    this.#isChanged = true;
  }

  #grow(key: string, by: number): void {
    this.#size ??= this.#measure();
    if (by > 0 && this.#size + by > MAX_SIZE) {
      throw new CannotEncode(key.slice(0, 80), `too much for its scene, which holds at most ${MAX_SIZE} characters`);
    }
    this.#size += by;
    this.serial++;
    this.#isChanged = true;
  }

  #measure(): number {
    let size = 0;
    for (const [key, text] of this.props) size += key.length + text.length;
    for (const topic of this.flags) size += topic.length;
    return size;
  }
}
