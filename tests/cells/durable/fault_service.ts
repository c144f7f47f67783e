// One durable cell, in the situations that its tests stage. The first argument is the file, and the second the situation.
import { Behaviors, Cells } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { hear, say } from "./lines.ts";

const [path, situation] = Deno.args;
const store = sqlite(path);
await using env = await Cells.environment({ onDeadLetter() {} });

if (situation === "emit") {
  const cell = await env.startCell("work", { process() {} }, { store });
  await Promise.all(Array.from({ length: 8 }, async (_, caller) => {
    for (let n = caller;; n += 8) {
      await env.emit(cell, "n", "x".repeat(40_000), { id: `${n}`, delay: "1 hour" });
      say("confirmed", `"${n}"`);
    }
  }));
} else if (situation === "count") {
  const counters = Behaviors.keyed(() => "one", () => {
    let count = 0;
    return { process: (event) => event.respond(++count), save: () => count, restore: (saved) => void (count = saved) };
  });
  const cell = await env.startCell("counters", counters, { store });
  for (let n = 0; n < 40; n++) say("count", await env.request(cell, "add?"));
} else if (situation === "fill") {
  const cell = await env.startCell("work", { process() {} }, { store });
  try {
    for (let n = 0;; n++) {
      await env.emit(cell, "n", { n, padding: "x".repeat(10_000) }, { at: 1e13 + n });
      say("confirmed", n);
    }
  } catch (error) {
    say("refused", error);
  }
  say("shown", (await env.snapshot()).cells[0].stored?.error);
} else if (situation === "recover") {
  const limitFiles = (bytes: string) =>
    new Deno.Command("prlimit", { args: ["--pid", `${Deno.pid}`, `--fsize=${bytes}:unlimited`] }).outputSync();
  const cell = await env.startCell("work", { process() {} }, { store });
  await env.startCell("last", {
    process() {},
    terminate: ({ emit }) => emit("farewell"),
  }, { subscribers: [cell] });
  limitFiles("1");
  await env.emit(cell, "early").catch((error) => say("refused", error.name));
  limitFiles("unlimited");
  await env.drain();
  await env.stop();
} else if (situation === "hold" || situation === "copy") {
  const cell = await env.startCell("work", { process() {} }, { store });
  // From then on only a change to the folder has the files checked.
  await new Promise((resolve) => setTimeout(resolve, 100));
  await env.emit(cell, "n", 0, { delay: "1 hour" });
  // To close a file drops all of a process's locks on it.
  if (situation === "copy") { for (const end of ["", "-wal", "-shm"]) await Deno.readFile(path + end); }
  say("ready");
  await hear();
  await env.emit(cell, "n", 1, { delay: "1 hour" });
  say("confirmed");
  await hear();
} else {
  const cell = await env.startCell("work", {
    async process({ payload }, { attempt }) {
      say("attempt", payload, attempt);
      await new Promise((resolve) => setTimeout(resolve, 1));
      if (payload === 20) Deno.kill(Deno.pid, "SIGKILL");
    },
  }, { store, concurrency: 8, retry: { attempts: 5 } });
  if (situation === "poison") {
    await env.emitAll(cell, Array.from({ length: 40 }, (_, n) => ({ topic: "n", payload: n })));
  }
  await env.drain();
  for (const { event, reason, attempts } of await env.listDeadLetters(cell)) {
    say("dead", event.payload, attempts, reason);
  }
}
