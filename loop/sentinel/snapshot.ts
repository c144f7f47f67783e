import type { Child } from "./children.ts";
import type { Lifecycle } from "../lifecycle/lifecycle.ts";
import type { Status } from "../lifecycle/observable.ts";
import { describe } from "../base/text.ts";

/** One node of a supervision tree at one moment, as data that JSON can hold. */
export interface TreeSnapshot {
  /** Its name. */
  readonly name: string;
  /** `sentinel`, `loop`, `actor`, `server` and so on. */
  readonly kind: string;
  /** Its status. */
  readonly status: Status;
  /** How often it has been restarted under its sentinel, and has recovered by itself since. */
  readonly restarts: number;
  /** One line about its latest failure. */
  readonly lastError: string | null;
  /** The milliseconds until it runs again, while it waits for that. */
  readonly nextTryIn: number | null;
  /** Present while it runs but is not ready yet. */
  readonly starting?: true;
  /** Present while it is stuck, as in a finalizer that hangs: one line that says where. */
  readonly trouble?: string;
  /** In order of arrival. */
  readonly children: ReadonlyArray<TreeSnapshot>;
}

/** Describes a tree at `now` on the monotonic clock. It does not recurse, since a tree may be of any depth. */
export function snapshotOf(root: Lifecycle, childrenOf: (parent: Lifecycle) => Child[], now: number): TreeSnapshot {
  const open: Array<[Lifecycle, TreeSnapshot[]]> = [];
  const nodeOf = (observable: Lifecycle, child?: Child): TreeSnapshot => {
    const { retries, failure, status, isReady } = observable.life;
    const trouble = observable.trouble(now);
    const last = failure ?? retries ?? child?.lastFailure;
    const ownDueAt = status === "running" && retries && retries.dueAt > now ? retries.dueAt : undefined;
    const dueAt = child?.dueAt ?? ownDueAt;
    const children: TreeSnapshot[] = [];
    open.push([observable, children]);
    return {
      name: observable.name,
      kind: observable.kind,
      status,
      restarts: (child ? child.lives - 1 : 0) + (retries?.count ?? 0),
      lastError: last ? describe(last.error) : null,
      nextTryIn: dueAt === undefined ? null : Math.min(Math.max(0, Math.round(dueAt - now)), Number.MAX_SAFE_INTEGER),
      ...(status === "running" && !isReady && { starting: true }),
      ...(trouble !== undefined && { trouble }),
      children,
    };
  };
  const tree = nodeOf(root);
  for (const [parent, children] of open) {
    for (const child of childrenOf(parent)) children.push(nodeOf(child.observable, child));
  }
  return tree;
}
