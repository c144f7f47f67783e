// A worker that prints the time at which each job starts. The row queue runs it.
import { Cells } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";
import { hear, say } from "../../cells/durable/lines.ts";
import { graphileWorker } from "../postgres/peers.ts";

const [place, kind] = Deno.args;
const process = () => say(performance.timeOrigin + performance.now());
if (kind === "graphile") await graphileWorker(place, process, { workers: 1, batch: 1 });
else {
  const env = await Cells.environment();
  await env.startCell("idle", { process }, { store: place.startsWith("postgres:") ? postgres(place) : sqlite(place) });
}
say("ready");
await hear();
