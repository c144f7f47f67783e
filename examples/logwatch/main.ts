import process from "node:process";
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { CellInit, StoreFailed, StoreLocked, UnknownVersion } from "@tidewell/core";
import { PortInUse, ServeFailed } from "@tidewell/core/httpx";
import { runMain } from "@tidewell/core/loop";
import { readCommand, USAGE } from "./command_line.ts";
import { makeReport } from "./report.ts";
import { startService } from "./service.ts";
import { Complaint, harmless, warn } from "./terminal.ts";

const program = Effect.gen(function* () {
  const command = readCommand(Deno.args);
  if (command.help) return console.log(USAGE);

  if (command.report) {
    // For a service a signal is the normal end, but a report that it cuts short has failed.
    const cutShort = Effect.sync(() => {
      warn("stopped before the end, so there is no report");
      process.exitCode = 130;
    });
    const { report, complaint } = yield* Effect.onInterrupt(makeReport(command.files), () => cutShort);
    if (report.requests > 0) console.log(harmless(JSON.stringify(report, null, 2)));
    if (complaint) throw complaint;
    return;
  }

  const { server, wait } = yield* startService(command);
  console.log(`logwatch is at ${server.url}/ (Ctrl-C stops it)`);
  yield* wait;
});

const PLAIN = [Complaint, ServeFailed, StoreFailed, UnknownVersion];

/** What the user can mend gets a plain message. The rest is left to `runMain`. */
function explain<E>(cause: Cause.Cause<E>): Effect.Effect<void, E> {
  const squashed = Cause.squash(cause);
  const error = squashed instanceof CellInit ? squashed.cause : squashed;
  if (error instanceof PortInUse) warn(`${error.message}. Choose another with --port, or any with --port 0.`);
  else if (error instanceof StoreLocked) {
    warn(`${error.store} is in use by ${error.holder}. Stop that, or choose another --state.`);
  } else if (error instanceof Error && PLAIN.some((kind) => error instanceof kind)) warn(error.message);
  else return Effect.failCause(cause);
  process.exitCode = error instanceof Complaint ? error.exitCode : 1;
  return Effect.void;
}

// Standard output is for the report and the address alone.
runMain(program.pipe(Effect.catchCause(explain), Effect.provideService(Logger.LogToStderr, true)));
