/** Knows when no answer is wanted any more, and tells those who keep it for an answer from far away. */
export class ReplySlot {
  #isOver = false;
  #keepers: Set<() => void> | undefined;

  /** Whether it has had its answer, or its sender has stopped waiting. */
  get isOver(): boolean {
    return this.#isOver;
  }

  /** Has `forget` called when it is over, which it must not be yet. It gives a function that takes this back. */
  whenOver(forget: () => void): () => void {
    const keepers = this.#keepers ??= new Set();
    keepers.add(forget);
    return () => void keepers.delete(forget);
  }

  protected end(): void {
    const keepers = this.#keepers;
    this.#isOver = true;
    this.#keepers = undefined;
    keepers?.forEach((forget) => forget());
  }
}
