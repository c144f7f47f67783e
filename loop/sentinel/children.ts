import { IntrusiveList } from "../base/intrusive_list.ts";
import type { Failure } from "../base/failure.ts";
import type { Lifecycle, Watcher } from "../lifecycle/lifecycle.ts";
import type { History } from "../restart/recoverings.ts";
import type { Delays } from "../restart/recovery.ts";
import type { ChildSpec } from "../restart/restart_policy.ts";

/** The sentinel, as its children see it. */
export interface Parent extends Lifecycle {
  childBegan(child: Child): void;
  childEnded(child: Child): void;
  childDismissed(child: Child): void;
  childOrphaned(child: Child): void;
}

/** What a sentinel knows of one child. It is the child's watcher, so that no news needs a look-up. */
export class Child implements Watcher {
  /** The place in the order of arrival, or -1 when it is not on the list. */
  place = -1;
  previous: Child | undefined;
  next: Child | undefined;
  /** How many lives it has begun under this sentinel. */
  lives = 0;
  /** Times on the monotonic clock. */
  beganAt = 0;
  endedAt = 0;
  /** Set from when the sentinel decides to restart it until it begins again: the time before which it will not. */
  dueAt: number | undefined;
  lastFailure: Failure | undefined;
  /** Its own backoff, and its history for a handler. Both are made at the first failure. */
  delays: Delays | undefined;
  history: History | undefined;

  constructor(readonly parent: Parent, readonly observable: Lifecycle, readonly spec: ChildSpec) {}

  get isListed(): boolean {
    return this.place >= 0;
  }

  /** Whether the sentinel is about to restart it, so that its end is no news. */
  get isHeld(): boolean {
    return this.dueAt !== undefined;
  }

  began(): void {
    this.parent.childBegan(this);
  }

  ended(): void {
    this.parent.childEnded(this);
  }

  dismissed(): void {
    this.parent.childDismissed(this);
  }

  orphaned(): void {
    this.parent.childOrphaned(this);
  }
}

/** Sorts children by their arrival. */
export function inOrder(children: Iterable<Child>): Child[] {
  return [...children].sort((a, b) => a.place - b.place);
}

/** Children in order of arrival. */
export class Children {
  readonly #ids = new Set<string | undefined>();
  readonly #chain = new IntrusiveList<Child>();
  #arrivals = 0;

  /** Whether a spawned child has this id. */
  has(id: string | undefined): boolean {
    return this.#ids.has(id);
  }

  add(child: Child): void {
    child.place = this.#arrivals;
    this.#arrivals++;
    this.#chain.add(child);
    if (child.spec.id !== undefined) this.#ids.add(child.spec.id);
  }

  remove(child: Child): void {
    if (!child.isListed) return;
    child.place = -1;
    this.#chain.remove(child);
    this.#ids.delete(child.spec.id);
  }

  /** A copy of the list, from the first child or the given one. */
  list(from?: Child): Child[] {
    return this.#chain.list(from);
  }
}
