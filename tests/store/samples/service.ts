// The cells and the registry whose data the sample files hold. Run as a program, it writes a sample and kills itself.
import { Behaviors, Cells, Payload, Scene, type Store, type Untyped } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";

/** A value of every kind that a store knows. */
export const everything = () => ({
  text: 'a "b" \0 \ud800 ü',
  none: undefined,
  numbers: [1.5, -0, NaN, Infinity, 2n ** 70n],
  date: new Date(86_400_000),
  bytes: new Uint8Array([0, 255]),
  set: new Set([1]),
  map: new Map([[{ $: 1 }, Object.create(null)]]),
  payload: Payload.from({ a: 1 }),
});

export const note = Scene.key<string>("note");

/** The sample's times stay ahead, and its ids remembered, however old it gets. */
export const FAR = "10000 weeks";

/** With `isWriting`, the cell `jobs` and the subscriber `sink` hang or fail, so that their events stay. */
export async function startService(store: Store, isWriting: boolean) {
  const env = await Cells.environment({ onDeadLetter() {} });
  const seen: Untyped[] = [];
  const hang = () => isWriting ? new Promise(() => {}) : undefined;
  const sink = await env.startCell("sink", { process: ({ topic, payload }) => hang() ?? seen.push([topic, payload]) });
  const options = { store, subscribers: [sink] };
  const values = Behaviors.keyed((event) => event.payload.key, () => {
    let value: unknown;
    return {
      process(event, { schedule, cancel }) {
        if (event.isRequest) return event.respond(value);
        if (event.topic === "cancel") return cancel("reminder");
        value = event.payload.value;
        schedule(FAR, "remind", undefined, { id: "reminder" });
      },
      save: () => value,
      restore: (saved) => void (value = saved),
    };
  });
  await env.startCell("values", values, options);
  await env.startCell("window", Behaviors.window(10, { time: (event) => event.payload }), options);
  await env.startCell("batch", Behaviors.batch(2, { within: FAR }), options);
  await env.startCell("jobs", {
    process({ id, topic }) {
      if (isWriting && topic === "fail") throw new RangeError("for good");
      if (topic === "retry") throw "again";
      return topic === "hang" && hang() || seen.push(["job", id]);
    },
  }, {
    store,
    key: (event) => event.topic,
    concurrency: 4,
    retry: { attempts: 2, delay: FAR, when: (error) => error === "again" },
    rememberIds: { within: FAR },
  });
  const sessions = await Scene.registry({ store, name: "sessions", inactivity: FAR });
  return { env, seen, sessions };
}

if (import.meta.main) {
  const [place] = Deno.args;
  const { env, sessions } = await startService(place.startsWith("postgres:") ? postgres(place) : sqlite(place), true);
  await (await sessions.get("c0ffee")).store(note, "kept");
  await env.emit("values", "set", { key: 'k"\0', value: everything() });
  for (const time of [1, 2, 11]) await env.emit("window", "n", time);
  await env.emit("batch", "n", "first");
  for (const id of ["done", "fail", "retry", "hang", "hang 2"]) await env.emit("jobs", id.split(" ")[0], 0, { id });
  await env.emit("jobs", "done", 0, { id: "later", delay: FAR });
  await new Promise((resolve) => setTimeout(resolve, 1000));
  Deno.kill(Deno.pid, "SIGKILL");
}
