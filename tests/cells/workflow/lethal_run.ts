// A run whose second step kills the process. The argument is the file.
import { sqlite } from "@tidewell/core/store/sqlite";
import { say } from "../durable/lines.ts";
import { begin, result, serving } from "./fixtures.ts";

await using env = await serving(sqlite(Deno.args[0]), async (_, { step }) => {
  await step("charge", () => say("charge"), { undo: () => say("refund") });
  await step("crash", () => Deno.kill(Deno.pid, "SIGKILL"));
});
await begin(env);
await result(env).catch(({ message }) => say(message));
