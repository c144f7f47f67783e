/** Knows when no answer is wanted any more, and tells those who keep it for an answer from far away. */
export class ReplySlot {
  // These come into being when they are first set, since V8 can skip the constructor of a base class that has no fields.
  declare protected hasEnded: boolean | undefined;
  declare protected keepers: Set<() => void> | undefined;

  /** Whether it has had its answer, or its sender has stopped waiting. */
  get isOver(): boolean {
    return this.hasEnded === true;
  }

  /** Has `forget` called when it is over, which it must not be yet. It gives a function that takes this back. */
  whenOver(forget: () => void): () => void {
    const keepers = this.keepers ??= new Set();
    keepers.add(forget);
    return () => void keepers.delete(forget);
  }

  protected end(): void {
    const keepers = this.keepers;
    this.hasEnded = true;
    this.keepers = undefined;
    keepers?.forEach((forget) => forget());
  }
}
