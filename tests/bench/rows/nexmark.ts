import assert from "node:assert/strict";
import { compare, median, scaled, type Side, timed, verdict } from "../compare.ts";
import { generate, QUERIES, type Row } from "../nexmark/auctions.ts";
import { cells } from "../nexmark/cells.ts";
import { plain } from "../nexmark/plain.ts";
import { rx } from "../nexmark/rx.ts";

const size = 1_000_000;
const events = generate(scaled(size));
const linesOf = (rows: Row[]): string[] => rows.map((row) => Object.values(row).join()).sort();

/** A side that keeps its times. Its first result is compared row by row, and each later one by its length. */
function side(name: string, expected: string[], query: () => Row[] | Promise<Row[]>): Side & { times: number[] } {
  const times: number[] = [];
  async function run(): Promise<number> {
    let rows: Row[] = [];
    const took = await timed(async () => rows = await query());
    assert.equal(rows.length, expected.length, name);
    if (times.length === 0) assert.deepEqual(linesOf(rows), expected, name);
    times.push(took);
    return took;
  }
  return { name, run, times };
}

const overRx: number[] = [];
const overPlain: number[] = [];
for (const query of QUERIES) {
  const expected = linesOf(plain[query](events));
  const ours = side("Tidewell's built-in behaviors", expected, () => cells(query, events));
  const peer = { ...side("RxJS", expected, () => rx(query, events)), target: 1 };
  const loop = side("A plain loop", expected, () => plain[query](events));
  const name = `NEXMark query ${query}, ${expected.length.toLocaleString("en")} rows, events`;
  await compare({ name, size, rounds: 5, sides: [ours, peer, loop] });
  overRx.push(median(peer.times) / median(ours.times));
  overPlain.push(median(loop.times) / median(ours.times));
}

const mean = (ratios: number[]): number => ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);
console.log("\nNEXMark, the geometric mean of all queries");
console.log(`  Beside RxJS          ${mean(overRx).toFixed(2)} ×  target 2: ${verdict(mean(overRx) >= 2)}`);
console.log(`  Beside a plain loop  ${mean(overPlain).toFixed(2)} ×`);
