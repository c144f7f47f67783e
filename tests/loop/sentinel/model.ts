import type { RestartMode, RestartStrategy } from "@tidewell/core/loop";

/** A node of a tree, as a plan: a sentinel if it has children, and else a loop. */
export interface Plan {
  readonly strategy: RestartStrategy;
  /** The restarts that a sentinel allows in one life. */
  readonly budget: number;
  readonly restart: RestartMode;
  /** Whether a loop's work is a function, and whether the loop is observed rather than spawned. */
  readonly cooperative: boolean;
  readonly observed: boolean;
  /** The turns that a run's scope takes to close. */
  readonly slowness: number;
  readonly children?: ReadonlyArray<Plan>;
}

/**
 * Erlang's rules, with no fibers and no time. It writes `+name` for a run that begins, `-name` for one whose scope has
 * closed, and `!name` for a loop's finalizer.
 */
export class ModelNode {
  children: ModelNode[] = [];
  up = false;
  #restarts = 0;

  constructor(readonly name: string, readonly plan: Plan, readonly steps: string[], readonly parent?: ModelNode) {
    parent?.children.push(this);
  }

  get mode(): RestartMode {
    return this.plan.children || this.plan.observed ? "transient" : this.plan.restart;
  }

  get all(): ModelNode[] {
    return [this, ...this.children.flatMap((child) => child.all)];
  }

  start(): void {
    this.up = true;
    this.#restarts = 0;
    if (!this.plan.children) this.steps.push(`+${this.name}`);
    for (const child of this.children) child.start();
  }

  stop(): void {
    if (!this.up) return;
    this.up = false;
    if (!this.plan.children) this.steps.push(`-${this.name}`, `!${this.name}`);
    this.#stopSome(this.children);
  }

  /** It ends, and its sentinel decides. */
  end(failed: boolean): void {
    this.stop();
    if (this.parent) this.parent.#decide(this, failed);
  }

  #decide(child: ModelNode, failed: boolean): void {
    if (child.mode === "temporary" || (child.mode === "transient" && !failed)) {
      this.children = this.children.filter((other) => other !== child);
      return;
    }
    if (++this.#restarts > this.plan.budget) return this.end(true);
    const rest = this.children.slice(this.children.indexOf(child));
    const affected = { oneForOne: [child], oneForAll: this.children, restForOne: rest }[this.plan.strategy];
    this.#stopSome(affected);
    for (const other of affected) if (other.mode !== "temporary") other.start();
  }

  #stopSome(some: ModelNode[]): void {
    for (const child of some.toReversed()) child.stop();
    this.children = this.children.filter((child) => child.up || child.mode !== "temporary");
  }
}
