import { UnknownVersion } from "../encoding/errors.ts";
import { StoreFailed, StoreLocked, StoreUnavailable } from "../errors.ts";

/** SQLite's words for the faults that a user can mend. Deno gives some errors no code, so the text is all there is. */
const PROBLEMS: ReadonlyArray<[RegExp, string]> = [
  [/not a database/, "is not a SQLite database"],
  [/malformed|corrupt/, "is damaged or cut off. Restore it from a backup"],
  [/disk is full/, "cannot grow, because the disk is full"],
  [/disk I\/O/, "cannot be written. The disk may be full, or the file at a limit on its size"],
  [/too many attached/, "cannot be copied by Deno 2.5. Use a later Deno, or VACUUM INTO in the program sqlite3"],
  [/readonly/, "cannot be written, because the file or its folder is read-only"],
  [/unable to open|ENOENT/, "cannot be opened. Its folder must exist, and be writable"],
  [/Requires (read|write) access/, "needs --allow-read and --allow-write for its folder"],
];

const IOERR_WRITE = 778;

/** Whether another connection has the lock. */
export function isBusy(error: unknown): boolean {
  return /database is locked/.test(String(error));
}

/** Whether a `COMMIT` that has failed may be in the log all the same, as when only its sync has failed. */
export function isInDoubt(error: unknown): boolean {
  return /disk I\/O/.test(String(error)) && Reflect.get(Object(error), "errcode") !== IOERR_WRITE;
}

/** This package's error for one of SQLite's. */
export function failureOf(name: string, error: unknown): unknown {
  if ([StoreFailed, StoreLocked, StoreUnavailable, UnknownVersion].some((kind) => error instanceof kind)) return error;
  if (isBusy(error)) return new StoreUnavailable(name, error);
  return new StoreFailed(name, PROBLEMS.find(([words]) => words.test(String(error)))?.[1] ?? "has failed", error);
}
