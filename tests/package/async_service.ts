// A small service in the `async` form, with the stores. installs.ts runs it on each kind of install.
import { type Ask, type Behavior, Cells, Httpx, main, Scene } from "@tidewell/core/promises";
import { Workers } from "@tidewell/core/cells/workers";
import { postgres } from "@tidewell/core/store/postgres";

function counter(): Behavior<{ "next?": Ask<void, number> }> {
  let count = 0;
  return { process: (event) => event.respond(++count), save: () => count, restore: (saved) => count = saved };
}

main(async (root) => {
  await root.own({ [Symbol.dispose]: () => console.log("released") });
  const env = await root.own(Cells.environment());
  const cell = await env.startCell("counter", counter);
  // @ts-expect-error: this fails to be an error if the types have not resolved
  const _wrong = (): Promise<string> => env.request(cell, "next?");

  const Name = Scene.key<string>("name");
  const handler = Httpx.handler(Httpx.routes({
    "/hello/:name": async (_request, { params, scene }) => {
      await scene.store(Name, params.name);
      return new Response(`${await scene.fetch(Name)} ${await env.request(cell, "next?")}`);
    },
  }));
  console.log(`handler: ${await (await handler(new Request("http://localhost/hello/ada"))).text()}`);
  // A store connects on first use, and this one is not used.
  console.log(postgres("postgres://db/shop").name);

  // Node 20 has no `node:sqlite`.
  if ("Deno" in globalThis) {
    const doubler = Workers.behavior<{ "double?": Ask<number, number> }>(new URL("./doubler.mjs", import.meta.url));
    console.log(`worker: ${await env.request(await env.startCell("doubler", doubler), "double?", 21)}`);
    const { sqlite } = await import("@tidewell/core/store/sqlite");
    for (let start = 0; start < 2; start++) {
      const stored = await env.startCell("stored", counter, { store: sqlite("counter.db") });
      console.log(`stored: ${await env.request(stored, "next?")}`);
      await env.stopCell(stored);
    }
  }
  await root.stop();
});
