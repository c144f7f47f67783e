/** Each error's stack as it was made. Many callers can get one error, and their lines must not pile up in it. */
const originalStacks = new WeakMap<Error, string>();

const ENTRY = new URL("..", import.meta.url).href;

/**
 * Appends the frames of the code that made or awaits a call to the stack of its error, which was made in a timer or in
 * another's turn. Nothing is captured for a call that succeeds.
 */
export function addCallSite(error: unknown): unknown {
  if (!(error instanceof Error) || typeof error.stack !== "string") return error;
  const original = originalStacks.get(error) ?? error.stack;
  originalStacks.set(error, original);
  const frames = (new Error().stack ?? "").split("\n").filter((line) => {
    return /^\s+at /.test(line) && !line.includes(ENTRY) && !original.includes(line);
  });
  // This leaves a frozen error as it is.
  Reflect.set(error, "stack", [original, ...frames].join("\n"));
  return error;
}
