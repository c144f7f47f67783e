import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseEntry } from "../../../examples/logwatch/input/entry.ts";
import { Follower } from "../../../examples/logwatch/input/follower.ts";
import { sized } from "../../support/size.ts";
import { append, line, numbered, range, tempFolder } from "./lines.ts";

function following() {
  const folder = tempFolder();
  const follower = new Follower(folder.log);
  let now = 0;
  return {
    log: folder.log,
    /** Lets time pass, and gives the size in each new line, or the reason for its rejection. */
    async read(millis = 0) {
      now += millis;
      const lines = [];
      while (await follower.poll(now)) lines.push(...follower.unsent.splice(0).flatMap(({ lines }) => lines));
      return lines.filter(Boolean).map((line) => parseEntry(line!)).map((got) => Object(got).bytes ?? got);
    },
    [Symbol.dispose]() {
      follower[Symbol.dispose]();
      folder[Symbol.dispose]();
    },
  };
}

Deno.test("a file that appears late, is removed and is made again is read each time", async () => {
  using it = following();
  assert.deepEqual(await it.read(), []);
  append(it.log, numbered(0, 2));
  assert.deepEqual(await it.read(), [0, 1]);
  append(it.log, numbered(2, 3));
  Deno.removeSync(it.log);
  assert.deepEqual(await it.read(), [2]);
  append(it.log, numbered(3, 5));
  assert.deepEqual(await it.read(), [3, 4]);
});

Deno.test("after a rename the old file is read until it has been quiet for five minutes", async () => {
  using it = following();
  append(it.log, numbered(0, 2));
  await it.read();
  append(it.log, numbered(2, 3));
  Deno.renameSync(it.log, `${it.log}.1`);
  append(it.log, numbered(3, 4));
  assert.deepEqual(await it.read(3_600_000), [2, 3]);
  assert.deepEqual(await it.read(299_000), []);
  append(`${it.log}.1`, `${numbered(4, 5)}junk`);
  assert.deepEqual(await it.read(), [4]);
  assert.match((await it.read(300_000)).join(), /^it does not begin/);
  append(`${it.log}.1`, numbered(5, 6));
  assert.deepEqual(await it.read(), []);
});

Deno.test("a quiet file that is renamed is still open for the lines that come just after", async () => {
  using it = following();
  append(it.log, numbered(0, 1));
  await it.read();
  await it.read(3_600_000);
  Deno.renameSync(it.log, `${it.log}.1`);
  await it.read(100);
  append(`${it.log}.1`, numbered(1, 2));
  assert.deepEqual(await it.read(100), [1]);
  Deno.renameSync(`${it.log}.1`, it.log);
  assert.deepEqual(await it.read(100), [], "with its name back, it is not read again");
});

Deno.test("a truncation shows although the file has grown to its old size, or past it", async () => {
  using it = following();
  for (const [from, to] of [[100, 200], [200, 300], [300, 900], [900, 901]]) {
    Deno.writeTextFileSync(it.log, numbered(from, to));
    assert.deepEqual(await it.read(), range(from, to));
  }
});

Deno.test("after a copy-and-truncate the lines that only the copy has are read from it", async () => {
  using it = following();
  Deno.writeTextFileSync(`${it.log}.0`, numbered(500, 600));
  append(it.log, numbered(0, 2));
  await it.read();
  append(it.log, numbered(2, 4));
  Deno.copyFileSync(it.log, `${it.log}.1`);
  Deno.writeTextFileSync(it.log, numbered(4, 9));
  assert.deepEqual(await it.read(), range(2, 9));
});

Deno.test("a line that arrives in pieces is counted once, however long the pauses", async () => {
  using it = following();
  const text = line({ size: 7 });
  append(it.log, text.slice(0, 30));
  assert.deepEqual([await it.read(), await it.read(60_000)], [[], []]);
  append(it.log, text.slice(30, -3));
  assert.deepEqual([await it.read(), await it.read(2000)], [[], [7]]);
  append(it.log, text.slice(-3) + line({ size: 8 }).trimEnd());
  assert.deepEqual([await it.read(), await it.read(2000)], [[], [8]]);
  append(it.log, line({ size: 9 }));
  assert.deepEqual(await it.read(), [9]);
});

Deno.test("in any run of writes and rotations each line is read exactly once", async () => {
  const step = fc.record({
    turn: fc.constantFrom("none", "rename", "copy", "remove"),
    before: fc.nat(900),
    after: fc.integer({ min: 1, max: 900 }),
  });
  const maxLength = sized(15, 150);
  const property = fc.asyncProperty(fc.array(step, { maxLength: Math.ceil(maxLength), size: "max" }), async (steps) => {
    using it = following();
    let written = 0;
    const write = (path: string, count: number) => append(path, numbered(written, written += count));
    write(it.log, 1);
    let seen = await it.read();
    for (const { turn, before, after } of steps) {
      write(it.log, before);
      if (turn === "remove") Deno.removeSync(it.log);
      if (turn === "rename") Deno.renameSync(it.log, `${it.log}.1`);
      if (turn === "rename") write(`${it.log}.1`, 2);
      if (turn === "copy") Deno.copyFileSync(it.log, `${it.log}.1`);
      if (turn === "copy") Deno.truncateSync(it.log);
      write(it.log, after);
      seen = seen.concat(await it.read(100));
    }
    assert.deepEqual(seen.sort((a, b) => a - b), range(0, written));
  });
  await fc.assert(property, { seed: 2, numRuns: 20 });
});
