/** After this many quick attempts in a row, a topic counts as quick. */
const STREAK = 8;

const MOST_TOPICS = 256;

/**
 * Learns which topics are handled quickly and well. A state cannot be saved while an attempt is changing it, and is
 * thrown away if that fails. So it is saved before and after an attempt, unless the topic is known to be quick.
 */
export class Pace {
  readonly #streaks = new Map<string, number>();

  isQuick(topic: string): boolean {
    return this.#streaks.get(topic) === STREAK;
  }

  note(topic: string, wasQuick: boolean): void {
    if (!wasQuick) return void this.#streaks.delete(topic);
    const streak = this.#streaks.get(topic) ?? 0;
    if (streak === 0 && this.#streaks.size >= MOST_TOPICS) this.#streaks.clear();
    if (streak < STREAK) this.#streaks.set(topic, streak + 1);
  }
}
