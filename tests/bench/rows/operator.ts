// How long the inspector and the command line take with a million events, and what an open page costs the service.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { inspector } from "@tidewell/core/httpx/inspector";
import { Cells, Httpx, Sentinel } from "@tidewell/core/promises";
import { STORES } from "../../cli/shop.ts";
import { Child, denoRun } from "../../support/child.ts";
import { compare, median, scaled, timed, tiny, verdict } from "../compare.ts";
import { counters } from "../durable/counter.ts";

const size = scaled(1_000_000);

async function time(name: string, work: () => Promise<unknown>): Promise<void> {
  const times: number[] = [];
  while (times.length < (tiny ? 1 : 3)) {
    const began = performance.now();
    await work();
    times.push(performance.now() - began);
  }
  console.log(
    `  ${name.padEnd(44)}${median(times).toFixed(0).padStart(11)} ms  target 500: ${verdict(median(times) < 500)}`,
  );
}

for (const [kind, isMissing, fresh] of STORES) {
  if (isMissing) continue;
  await using made = await fresh();
  await using root = await Sentinel.start();
  const env = await root.own(Cells.environment());
  await env.startCell("counters", counters, { store: made.store });
  await env.connect("mail", { store: made.store, maxBytes: 2 ** 31 });
  for (let from = 0; from < size; from += 5000) {
    await Promise.all(
      Array.from(
        { length: Math.min(5000, size - from) },
        (_, n) => env.emit("mail", "send", n, { id: `m-${from + n}` }),
      ),
    );
  }
  const page = inspector(root, { authorize: () => true });
  const { url } = await root.own(Httpx.serve(page, { hostname: "127.0.0.1", port: 0 }));
  const get = async (path: string) => {
    const response = await fetch(`${url}/${path}`);
    assert(response.ok, await response.text());
  };

  console.log(`\n${kind}: an operator's questions, with ${size.toLocaleString("en")} events in the store`);
  const mail = `events.json?store=${encodeURIComponent(made.store.name)}&cell=mail&limit=25`;
  const last = `m-${size - 1}`;
  await time("The first report", () => get("snapshot.json"));
  await time("A search", () => get(`events.json?find=${last}`));
  await time("A page of those waiting", () => get(`${mail}&state=waiting`));
  await time("A page of a state that none is in", () => get(`${mail}&state=dead`));
  await time("A page of a topic that none has", () => get(`${mail}&topic=other`));
  await time("One event", () => get(`${mail}&event=${last}`));
  for (const words of [["--help"], ["cells"], ["events", "mail"], ["show", "mail", last], ["emit", "mail", "send"]]) {
    await time(`tidewell ${words[0]}, in a new process`, async () => {
      await using child = new Child(
        denoRun(import.meta.resolve("@tidewell/core/cli"), ...words, "--store", made.place),
      );
      assert.equal(await child.ended, 0, child.log);
    });
  }

  const serve = async (count: number, isWatched: boolean): Promise<number> => {
    let left = count;
    const watch = async () => {
      for (let next = 0; left > 0; await sleep(10)) {
        if (performance.now() < next) continue;
        next = performance.now() + 1000;
        await Promise.all([get("snapshot.json?limit=15"), get(`${mail}&state=waiting`)]);
      }
    };
    const call = async () => {
      while (left-- > 0) await env.request("counters", "add?", { key: left % 1000 });
    };
    const watching = isWatched && watch();
    return await timed(() => Promise.all(Array.from({ length: 64 }, call))).finally(() => watching);
  };
  await compare({
    name: `${kind}: 64 callers of a durable cell in that store`,
    size: 20_000,
    sides: [{ name: "With the page open", run: (count) => serve(count, true) }, {
      name: "Without",
      run: (count) => serve(count, false),
      target: 0.95,
    }],
  });
}
