import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { advance, type Bookmark } from "../../../examples/logwatch/input/bookmark.ts";
import { parseEntry } from "../../../examples/logwatch/input/entry.ts";
import { Follower } from "../../../examples/logwatch/input/follower.ts";
import { append, line, range, tempFolder } from "./lines.ts";

/** A log, and a line of processes that share nothing but the bookmark. */
function lives() {
  const folder = tempFolder();
  const bookmark: Bookmark = { places: {} };
  const seen: number[] = [];
  const notes: string[] = [];
  let written = 0;
  let rotations = 0;
  return {
    log: folder.log,
    seen,
    notes,
    get written() {
      return written;
    },
    write(count: number) {
      append(folder.log, range(written, written + count).map((size) => line({ size, second: size })).join(""));
      written += count;
    },
    rotate(how: string) {
      rotations++;
      const target = `${folder.log}.${rotations}`;
      if (how === "rename") Deno.renameSync(folder.log, target);
      if (how === "copy") Deno.copyFileSync(folder.log, target);
      if (how === "gzip") Deno.writeFileSync(`${target}.gz`, gzipSync(Deno.readFileSync(folder.log)));
      if (how !== "none") Deno.writeTextFileSync(folder.log, "");
    },
    /** One process, which is killed once it has counted this many batches. */
    async live(batches = Infinity) {
      using follower = new Follower(folder.log);
      await follower.resume(structuredClone(bookmark), 0);
      for (const now of [0, 5000]) {
        while (batches > 0 && await follower.poll(now)) {
          for (const batch of follower.unsent.splice(0, batches)) {
            batches--;
            advance(bookmark, batch, Date.now());
            seen.push(...batch.lines.filter(Boolean).map((text) => Object(parseEntry(text!)).bytes));
            if (batch.damage) notes.push(batch.damage);
          }
        }
      }
    },
    [Symbol.dispose]: folder[Symbol.dispose],
  };
}

Deno.test("over any run of kills, and of rotations between them, each line is counted exactly once", async () => {
  const turn = fc.record({ lines: fc.nat(2000), how: fc.constantFrom("none", "rename", "copy", "gzip") });
  const life = fc.record({ turns: fc.array(turn, { maxLength: 3 }), batches: fc.nat(6) });
  const property = fc.asyncProperty(fc.array(life, { maxLength: 6 }), async (steps) => {
    using it = lives();
    it.write(1);
    await it.live();
    for (const { turns, batches } of steps) {
      for (const { lines, how } of turns) {
        it.write(lines);
        it.rotate(how);
      }
      it.write(1);
      await it.live(batches);
    }
    await it.live();
    assert.deepEqual([it.seen.toSorted((a, b) => a - b), it.notes], [range(0, it.written), []]);
  });
  await fc.assert(property, { seed: 3, numRuns: 30 });
});

Deno.test("rotated files from before the first start are never counted", async () => {
  using it = lives();
  for (const how of ["gzip", "rename", "none"]) {
    it.write(2);
    it.rotate(how);
  }
  await it.live();
  await it.live();
  assert.deepEqual(it.seen, [4, 5]);
});

Deno.test("a last line that was counted before its newline is not counted again", async () => {
  using it = lives();
  append(it.log, line({ size: 1 }) + line({ size: 2 }).trimEnd());
  await it.live();
  await it.live();
  append(it.log, `\n${line({ size: 3 })}`);
  await it.live();
  assert.deepEqual([it.seen, it.notes], [[1, 2, 3], []]);
});

Deno.test("a file that is gone at the next start gets one note, and its successor is read whole", async () => {
  using it = lives();
  it.write(2);
  await it.live();
  it.rotate("truncate");
  it.write(3);
  await it.live();
  await it.live();
  assert.deepEqual(it.seen, range(0, 5));
  assert.match(it.notes.join("\n"), /^.*is gone, so its last lines may be missing$/);
});
