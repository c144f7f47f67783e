/** How far one source has got. */
interface Source {
  readonly name: string;
  /** The newest time among its events. */
  newest: number;
  /** The clock's time at its last event, or `undefined` while it is idle. */
  heardAt: number | undefined;
}

/** The sources as data. */
export type SavedSources = ReadonlyArray<Readonly<Source>>;

/** The sources of a behavior's events: how far each has got, and which are idle. */
export class Sources {
  readonly #all: Source[];

  constructor(names: ReadonlyArray<string>) {
    this.#all = names.map((name) => ({ name, newest: -Infinity, heardAt: undefined }));
  }

  /** The newest time of the slowest source that is not idle, or `-Infinity` if all are. */
  get slowest(): number {
    let slowest = Infinity;
    for (const source of this.#all) {
      if (source.heardAt !== undefined && source.newest < slowest) slowest = source.newest;
    }
    return slowest === Infinity ? -Infinity : slowest;
  }

  /** The newest time of any source. */
  get fastest(): number {
    return Math.max(...this.#all.map(({ newest }) => newest));
  }

  /** The clock's time at the last event of the source that will be idle next, or `Infinity` if all are idle. */
  get quietSince(): number {
    let since = Infinity;
    for (const source of this.#all) since = Math.min(since, source.heardAt ?? Infinity);
    return since;
  }

  /** Notes an event of the source at this index. */
  hear(index: number, time: number, now: number): void {
    const source = this.#all[index];
    // At the start, and after a lull of all, the first to speak must not run away from those that are about to.
    if (source.heardAt === undefined && this.quietSince === Infinity) {
      for (const other of this.#all) other.heardAt = now;
    }
    source.heardAt = now;
    source.newest = Math.max(source.newest, time);
  }

  /** Marks those as idle that have been quiet for `idle` milliseconds at this time of the clock. */
  markIdle(idle: number, now: number): void {
    for (const source of this.#all) {
      if (source.heardAt !== undefined && source.heardAt + idle <= now) source.heardAt = undefined;
    }
  }

  save(): SavedSources {
    return this.#all;
  }

  /** A source that was not among the saved ones starts as idle. */
  restore(saved: SavedSources): void {
    for (const source of this.#all) Object.assign(source, saved.find(({ name }) => name === source.name));
  }
}
