import assert from "node:assert/strict";
import { sqlite } from "@tidewell/core/store/sqlite";
import { compare, median, scaled, type Side, timed, verdict } from "../compare.ts";
import { generate, type MarketEvent, QUERIES, type Row } from "../nexmark/auctions.ts";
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

/** Twenty seconds of event time, after ten of which the state has its full size. */
const first = events.slice(0, scaled(size / 5));

/** A stop leaves a stored window open, so three bids, a day apart, close the windows of one stage after another. */
async function hotItemsOnSqlite(): Promise<Row[]> {
  const day = 86_400_000;
  const closing = [1, 2, 3].map((days): MarketEvent => {
    return { topic: "bid", payload: { auction: 0, bidder: 0, price: 1, time: days * day } };
  });
  const folder = await Deno.makeTempDir();
  try {
    const rows = await cells(5, first.concat(closing), sqlite(`${folder}/nexmark.db`));
    return rows.filter(({ start }) => Number(start) < day / 2);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

const stored = side("SQLite", linesOf(plain[5](first)), hotItemsOnSqlite);
const rate = Math.round(first.length / await stored.run(first.length) * 1000);
console.log(`\nNEXMark query 5 with each of its four cells on SQLite: ${rate.toLocaleString("en")} events a second`);
