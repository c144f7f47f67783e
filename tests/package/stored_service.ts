// A service that uses each kind of stored thing. installs.ts runs it twice on one store, under Node.
import { Buffer } from "node:buffer";
import process from "node:process";
import { Behaviors, Cells, main, Periodic, Scene } from "@tidewell/core/promises";

const [place] = process.argv.slice(2);
const store = place.startsWith("postgres:")
  ? (await import("@tidewell/core/store/postgres")).postgres(place)
  : (await import("@tidewell/core/store/sqlite")).sqlite(place);

main(async (root) => {
  const ended: string[] = [];
  const onEnd = ({ props }: { props: ReadonlyMap<string, unknown> }) => ended.push(...props.keys());
  const sessions = await root.own(Scene.registry({ store, name: "sessions", onEnd }));
  const Visits = Scene.key<number>("visits");
  const visits = await (await sessions.get("ada")).update(Visits, (count) => count + 1, { initial: 0 });
  const passing = await sessions.get("bob");
  await passing.store("cart", Buffer.from("tea"));
  await passing.stop();

  const env = await root.own(Cells.environment({ onDeadLetter() {} }));
  const counts = await env.startCell("counts", Behaviors.keyed(() => "all", Behaviors.counter()), { store });
  const mail = await env.startCell("mail", {
    async process({ payload }, { attempt, emit }) {
      await Promise.resolve();
      if (payload === "bad" || attempt === 1) throw new Error("down");
      emit("sent");
    },
  }, { store, retry: { attempts: 2, delay: 1 }, subscribers: [counts] });
  for (const payload of ["good", "bad"]) await env.emit(mail, "send", payload);
  await env.drain();

  await new Promise((turn) => root.own(Periodic.start("50 millis", turn, { store, name: "tidy" })));
  const { sent } = await env.request(counts, "counters?", "all");
  console.log(JSON.stringify({ visits, ended, sent, dead: (await env.listDeadLetters(mail)).length }));
  await root.stop();
});
