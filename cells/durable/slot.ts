import type { StateWrite, StoredState } from "../../store/internal.ts";
import type { Instance } from "./instance.ts";

/** A new state for a slot. */
export interface StateChange extends Pick<StateWrite, "data" | "parts"> {
  readonly slot: Slot;
}

/** The state of one key, or the one that all events share, while it is in the cache. */
export class Slot {
  /** It is made by the first attempt that needs it. */
  instance: Instance | undefined;
  /** The revision in the store. `data` and `parts` also have the changes that wait for their commit. */
  revision = 0;
  data: string | null = null;
  parts: string[] = [];
  /** The characters in those two. */
  size = 0;
  /** How many tasks and outcomes need it. While there are any, no other worker has its key. */
  pins = 0;
  /** The cache's generation when it was last compared with the store. */
  generation = 0;
  usedAt = 0;
  /** How many tasks it has had. */
  uses = 0;
  previous: Slot | undefined;
  next: Slot | undefined;

  constructor(readonly key: string) {}

  load({ revision, data, parts }: StoredState): void {
    this.revision = revision;
    this.apply({ slot: this, data, parts: { from: 0, texts: parts } });
  }

  apply({ data, parts }: StateChange): void {
    this.size += (data?.length ?? 0) - (this.data?.length ?? 0);
    this.data = data;
    if (parts === undefined) return;
    for (const text of this.parts.splice(parts.from)) this.size -= text.length;
    for (const text of parts.texts) {
      this.parts.push(text);
      this.size += text.length;
    }
  }
}

/** Returns the write for a change, in place of an earlier one of the same commit. */
export function writeOf({ slot, data, parts }: StateChange, earlier: StateWrite | undefined): StateWrite {
  const { key, revision: expected } = slot;
  // A state that is removed and made again must not come back to a revision that another worker remembers.
  const revision = data === null ? 0 : 1 + (expected || Math.floor(Math.random() * 2 ** 48));
  const before = earlier?.parts;
  const merged = before === undefined || parts === undefined || parts.from <= before.from
    ? parts ?? before
    : { from: before.from, texts: [...before.texts, ...parts.texts] };
  return { key, expected, revision, data, parts: merged };
}
