import assert from "node:assert/strict";
import { Behaviors } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { Buffer } from "node:buffer";
import { pathToFileURL } from "node:url";
import { z } from "zod";
import { topicsOf } from "./fixtures.ts";

function file(content: string | Uint8Array) {
  const path = Deno.makeTempFileSync({ suffix: " é.json" });
  const write = (next: string | Uint8Array) => Deno.writeFileSync(path, Buffer.from(next as string));
  write(content);
  return { path, write, [Symbol.dispose]: () => Deno.removeSync(path) };
}

const text = '\r\n{ "city": "Zürich 🌊" }\r\n';

Deno.test("configurator reads UTF-8, and UTF-16 of either order by its byte-order mark", async () => {
  for (const marked of [text, `\uFEFF${text}`, `\uFEFF\uFEFF${text}`]) {
    const wide = marked === text ? [] : [Buffer.from(marked, "utf16le"), Buffer.from(marked, "utf16le").swap16()];
    for (const bytes of [Buffer.from(marked), ...wide]) {
      using saved = file(bytes);
      await using cell = await testBehavior(Behaviors.configurator(pathToFileURL(saved.path)));
      assert.deepEqual(await cell.request("configuration?"), { city: "Zürich 🌊" });
    }
  }
});

Deno.test("a file that is bad at the start fails the start, with the path and the cause", async () => {
  const cases: Array<[string | Uint8Array, RegExp]> = [
    [Buffer.from(text, "latin1"), /it is not UTF-8; save the file as UTF-8/],
    [Buffer.from("{}", "utf16le"), /UTF-16.*save the file as UTF-8/],
    [new Uint8Array([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0]), /UTF-32/],
    ["\uFEFF \n", /it is empty/],
    ['{\n"a": 1,\n}', /line 3 column 1/],
    [`"${"x".repeat(99)}"`, /101 bytes, and maxBytes is 100/],
    ['{ "port": "80" }', /port: .*expected number/],
    ['{ "port": 0 }', /its check gave false/],
  ];
  const options = {
    maxBytes: 100,
    schema: z.object({ port: z.number() }),
    check: (it: { port: number }) => it.port > 0,
  };
  for (const [content, cause] of cases) {
    using saved = file(content);
    await assert.rejects(testBehavior(Behaviors.configurator(saved.path, options)), (error: Error) => {
      assert.match(error.message, cause);
      return error.name === "CellInit" && error.message.includes(saved.path);
    });
  }
  await assert.rejects(testBehavior(Behaviors.configurator(import.meta.dirname!)), /it is not a file/);
  await assert.rejects(testBehavior(Behaviors.configurator(`${import.meta.dirname}/none.json`)), /no such file/i);
});

Deno.test("read! always reports, and any number of bad reads leaves the last good configuration", async () => {
  using saved = file("{}");
  await using cell = await testBehavior(
    Behaviors.configurator(saved.path, { schema: z.object({ n: z.number().default(1) }) }),
  );
  await cell.emit("read!");
  saved.write("{");
  for (let round = 0; round < 20; round++) {
    await assert.rejects(cell.request("read!"), { name: "InvalidConfiguration" });
  }
  assert.deepEqual([cell.payloads("configuration"), cell.payloads("error").length], [[{ n: 1 }], 20]);
  assert.deepEqual(await cell.request("configuration?"), { n: 1 });
  saved.write('{ "n": 2 }');
  assert.deepEqual(await cell.request("reset!"), { n: 2 });
});

Deno.test("a poll reports each change once, good or bad, and none of layout alone", async () => {
  using saved = file("[1]");
  await using cell = await testBehavior(Behaviors.configurator(saved.path, { every: "1 second" }));
  for (const content of ["[ 1 ]", "[2]", "[2", "[2]"]) {
    saved.write(content);
    await cell.advance("3 seconds");
  }
  assert.deepEqual([topicsOf(cell.emitted), cell.logs.length], [["configuration", "error", "configuration"], 1]);
});
