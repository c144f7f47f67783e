// A process with a registry. It takes a command on each line of its input, and prints what it has done.
import { createInterface } from "node:readline";
import process from "node:process";
import { Periodic, Scene } from "@tidewell/core/promises";

const [place] = Deno.args;
const store = place.startsWith("postgres:")
  ? (await import("@tidewell/core/store/postgres")).postgres(place)
  : (await import("@tidewell/core/store/sqlite")).sqlite(place);
const never = new Promise<never>(() => {});

const sessions = await Scene.registry({
  store,
  name: "sessions",
  cleanupTimeout: "1 second",
  onEnd({ props }) {
    console.log(`ended ${props.get("n")}`);
    // This process dies in the middle of the call.
    if (props.get("fatal") === Deno.pid) Deno.kill(Deno.pid, "SIGKILL");
  },
});
const scene = await sessions.get("ada");
const add = () => scene.update("n", (count) => Number(count) + 1, { initial: 0 });

const commands: Record<string, (argument: string) => Promise<unknown>> = {
  async add(times) {
    for (let time = 0; time < Number(times); time++) console.log(`added ${await add()}`);
  },
  async hang() {
    await scene.update("n", () => {
      console.log("changing");
      return never;
    });
  },
  async slow() {
    const signalled = new Promise<void>((resolve) => Deno.addSignalListener("SIGUSR2", resolve));
    await scene.update("n", (count) => {
      console.log("changing");
      return signalled.then(() => Number(count) + 100);
    }, { initial: 0 });
  },
  async stall() {
    let calls = 0;
    const result = await scene.update("n", (count) => {
      console.log("changing");
      if (++calls === 1) Deno.kill(Deno.pid, "SIGSTOP");
      return Number(count) + 100;
    });
    console.log(`changed ${result}`);
  },
  async lease() {
    const lease = await scene.lease("n", { duration: "1 hour" });
    console.log("leased");
    commands.release = (value) => lease.write(Number(value)).then(() => lease.release());
  },
  fetch: async (key) => console.log(`fetched ${await scene.fetch(key)}`),
  flag: (key) => scene.store(key, Deno.pid, { flag: true }),
  async wait(key) {
    const woken = scene.waitFlagAndFetch(key);
    await scene.flag("waiting");
    console.log("waiting");
    console.log(`woken by ${await woken}`);
  },
  stop: () => scene.stop(),
  cron: () => {
    return Periodic.start("* * * * * *", () => console.log(`turn ${Math.floor(Date.now() / 1000)}`), {
      store,
      name: "tick",
    });
  },
};

console.log("ready");
for await (const line of createInterface(process.stdin)) {
  const [command, argument] = line.split(" ");
  await commands[command](argument);
}
