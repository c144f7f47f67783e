// `deno serve` tells its module nothing of a stop. Deno 2.9 closes the listener at a signal and then waits for every
// response, an endless one too; Deno 2.5 dies on the spot. So handlers that it calls listen for the signal themselves.
// Under any other command they must not, since a listener takes away the signal's power to end the process.
import { IS_OLDER_DENO } from "../http/native.ts";

const SIGNALS = ["SIGTERM", "SIGINT"] as const;

/** How long the last answers have to leave before an older Deno is ended. */
const FLUSH_MILLIS = 100;

/** The frame of the function in which `deno serve` calls a module's `fetch`. No public API names the command. */
const FRAME = /^\s+at (?:Object\.)?handler \(ext:deno_http\//m;

const stops = new Set<() => Promise<void>>();
let unlisten: (() => void) | undefined;

/** Whether the running code was called by `deno serve`, with no `await` in between. */
export function isCalledByDenoServe(): boolean {
  if (typeof Deno === "undefined") return false;
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 200;
  const stack = new Error().stack;
  Error.stackTraceLimit = limit;
  return FRAME.test(String(stack));
}

/** Calls `stop`, which must not reject, at the first signal. It returns the function that cancels this. */
export function stopOnSignal(stop: () => Promise<void>): () => void {
  stops.add(stop);
  unlisten ??= listen();
  return () => {
    stops.delete(stop);
    if (stops.size === 0) stopListening();
  };
}

function listen(): () => void {
  const signals = SIGNALS.filter((signal) => Deno.build.os !== "windows" || signal === "SIGINT");
  for (const signal of signals) Deno.addSignalListener(signal, onSignal);
  return () => {
    for (const signal of signals) Deno.removeSignalListener(signal, onSignal);
  };
}

function stopListening(): void {
  unlisten?.();
  unlisten = undefined;
}

async function onSignal(): Promise<void> {
  // A second signal then ends the process at once.
  stopListening();
  await Promise.all([...stops].map((stop) => stop()));
  // An older Deno still listens, and would have ended at the signal but for us.
  if (IS_OLDER_DENO) setTimeout(() => Deno.exit(), FLUSH_MILLIS);
}
