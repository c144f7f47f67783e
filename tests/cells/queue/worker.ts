// A process that keeps a list for each key, in the store at a path or URL, until it is killed.
import { Behaviors, Cells, type Untyped } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";
import { hear } from "../durable/lines.ts";

const lists = Behaviors.keyed((event) => event.payload.key, () => {
  let list: number[] = [];
  return {
    process: (event: Untyped) => event.isRequest ? event.respond(list) : list.push(event.payload.n),
    save: () => list,
    restore: (saved: number[]) => void (list = saved),
  };
});

const [place] = Deno.args;
await using env = await Cells.environment();
await env.startCell("sums", lists, { store: place.startsWith("postgres:") ? postgres(place) : sqlite(place) });
await hear();
