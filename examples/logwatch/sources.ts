import { resolve } from "node:path";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { LoopContext, RestartMode } from "@tidewell/core/loop";
import type { Bookmark } from "./input/bookmark.ts";
import { type Batch, batchesOf } from "./input/decoder.ts";
import { EXPECTED_FORMAT } from "./input/entry.ts";
import { Follower } from "./input/follower.ts";
import { generateSecond } from "./input/traffic.ts";
import { clearProgress, Complaint, showProgress, warn } from "./terminal.ts";

/** What a source needs of the cells. */
interface Counter {
  /** Hands lines over, and waits while the cells are busy. */
  feed(batch: Batch): Effect.Effect<void, Error>;
  /** How far a log has been counted. */
  bookmarkOf(path: string): Effect.Effect<Bookmark, Error>;
}

/** How the reading of a source is going. */
export interface Progress {
  state: "reading" | "missing" | "failing" | "ended";
  /** Why it is failing. */
  error?: string;
  /** When its last line was written, if it has had one. */
  lastLineAt?: number;
}

/** Where lines come from. */
export interface Source {
  readonly name: string;
  readonly restart: RestartMode;
  /** Only `read` changes it. */
  readonly progress: Readonly<Progress>;
  /** The work of its loop. It calls `caughtUp` whenever it has read all that there is. */
  read(loop: LoopContext, counter: Counter, caughtUp?: () => Promise<unknown>): Promise<void>;
}

/** Checks a path. With `follow`, a file is followed from when it appears, and stays open as long as the scope. */
export function openSource(path: string, { follow }: { follow: boolean }): Effect.Effect<Source, never, Scope.Scope> {
  return Effect.gen(function* () {
    const kind = kindOf(path);
    if (kind === "missing" && !follow) throw new Complaint(`cannot read ${resolve(path)}: there is no such file`);
    if (kind === "missing") warn(`waiting for ${resolve(path)}, which is not there yet`);
    if (kind === "pipe" || !follow) return readOnce(path);
    const follower = new Follower(path, (done, size) => showProgress(path, done, size));
    return followed(yield* Effect.acquireDisposable(Effect.succeed(follower)));
  });
}

export function unreadable(names: ReadonlyArray<string>): Complaint {
  return new Complaint(`no readable line in ${names.join(", ")}. Expected ${EXPECTED_FORMAT}`);
}

function kindOf(path: string): "file" | "pipe" | "missing" {
  if (path === "-") return "pipe";
  try {
    const { isDirectory, isFile } = Deno.statSync(path);
    if (isDirectory) throw new Error("it is a folder; name the log files in it");
    if (isFile) Deno.openSync(path).close();
    return isFile ? "file" : "pipe";
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return "missing";
    throw new Complaint(`cannot read ${resolve(path)}: ${(error as Error).message}`);
  }
}

/** Makes a source whose failures show in its progress, until `read` notes that it works again. */
function source(
  name: string,
  restart: RestartMode,
  read: (progress: Progress, ...parts: Parameters<Source["read"]>) => Promise<void>,
): Source {
  const progress: Progress = { state: "reading" };
  const noteFailure = (error: unknown): never => {
    progress.state = "failing";
    progress.error = error instanceof Error ? error.message : String(error);
    throw error;
  };
  return { name, restart, progress, read: (...parts) => read(progress, ...parts).catch(noteFailure) };
}

function readOnce(path: string): Source {
  const name = path === "-" ? "standard input" : path;
  return source(name, "temporary", async (progress, { run, signal }, { feed }, caughtUp) => {
    const file = path === "-" ? undefined : await Deno.open(path);
    const size = file?.statSync().size ?? 0;
    let done = 0;
    const counted = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, next): void {
        done += chunk.length;
        showProgress(name, done, size);
        next.enqueue(chunk);
      },
    });
    const chunks = (file ?? Deno.stdin).readable.pipeThrough(counted, { signal });
    for await (const batch of batchesOf(name, chunks)) {
      await run(feed(batch));
      progress.lastLineAt = await run(Clock.currentTimeMillis);
    }
    progress.state = "ended";
    clearProgress();
    await caughtUp?.();
  });
}

function followed(follower: Follower): Source {
  let isResumed = false;
  // A function, unlike an Effect, is not interrupted by a stop: nothing can come between a delivery and its `shift`.
  return source(follower.path, "transient", async (progress, { run, signal }, { feed, bookmarkOf }, caughtUp) => {
    if (!isResumed) await follower.resume(await run(bookmarkOf(follower.path)), await run(Clock.currentTimeMillis));
    isResumed = true;
    while (!signal.aborted) {
      const busy = await follower.poll(await run(Clock.currentTimeMillis));
      for (; follower.unsent.length > 0; follower.unsent.shift()) await run(feed(follower.unsent[0]));
      progress.state = follower.isMissing ? "missing" : "reading";
      progress.lastLineAt = follower.writtenAt;
      if (busy) continue;
      clearProgress();
      await caughtUp?.();
      await run(Effect.sleep("100 millis"), { signal });
    }
  });
}

/** Generated traffic. It begins with the last minute and a half, so that the page has something to show. */
export function generated(): Source {
  const name = "generated traffic";
  let time = 0;
  return source(name, "transient", async (progress, { run, signal }, { feed }) => {
    while (!signal.aborted) {
      const now = await run(Clock.currentTimeMillis);
      for (time = Math.max(time, now - 90_000); time <= now; time += 1000) {
        await run(feed({ source: name, first: 1, lines: generateSecond(time) }));
      }
      progress.state = "reading";
      progress.lastLineAt = now;
      await run(Effect.sleep(time - now), { signal });
    }
  });
}
