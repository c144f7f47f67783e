import { parseArgs } from "node:util";

const { values: flags } = parseArgs({
  args: Deno.args,
  options: { tiny: { type: "boolean" }, scale: { type: "string" }, rounds: { type: "string" } },
});

/** Whether this is the smoke run, which keeps the benchmarks working and judges no figure. */
export const tiny: boolean = flags.tiny ?? false;

/** One way of doing a row's work. */
export interface Side {
  readonly name: string;
  /** Does `size` operations, asserts the result, and gives the cost of all of them: milliseconds, or bytes. */
  readonly run: (size: number) => Promise<number> | number;
  /** How many times cheaper than this side the first side should be. */
  readonly target?: number;
}

/** A piece of work, and the sides that do it. The first side is ours, and the others are its peers. */
export interface Row {
  readonly name: string;
  readonly size: number;
  readonly unit?: "time" | "bytes";
  readonly rounds?: number;
  readonly sides: ReadonlyArray<Side>;
}

/** The milliseconds that `work` takes. */
export async function timed(work: () => unknown): Promise<number> {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** The middle of some figures. */
export function median(figures: ReadonlyArray<number>): number {
  const sorted = figures.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** A size after `--tiny` and `--scale`. */
export function scaled(size: number): number {
  return tiny ? Math.min(size, Math.max(100, Math.ceil(size / 1000))) : Math.ceil(size * Number(flags.scale ?? 1));
}

/** A number of rounds after `--tiny` and `--rounds`. */
export function roundsOf(rounds: number): number {
  return tiny ? 1 : Number(flags.rounds ?? rounds);
}

/** The word for a figure that has a target. */
export function verdict(met: boolean): string {
  return tiny ? "not judged" : met ? "met" : "MISSED";
}

/** Runs the sides in alternating rounds, after one round to warm up, and prints each median ratio with its range. */
export async function compare(row: Row): Promise<void> {
  const size = scaled(row.size);
  const rounds = roundsOf(row.rounds ?? 7);
  const costs = row.sides.map((): number[] => []);
  for (let round = tiny ? 0 : -1; round < rounds; round++) {
    const order = [...row.sides.keys()];
    for (const index of round % 2 === 0 ? order : order.reverse()) {
      const cost = await row.sides[index].run(size);
      if (round >= 0) costs[index].push(cost / size);
    }
  }

  console.log(`\n${row.name} (${size.toLocaleString("en")} a round, ${rounds} rounds)`);
  row.sides.forEach((side, index) => {
    const line = `  ${side.name.padEnd(44)}${figure(median(costs[index]), row.unit).padStart(14)}`;
    if (index === 0) return console.log(line);
    const ratios = costs[index].map((cost, round) => cost / costs[0][round]);
    const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
    const target = side.target ? `  target ${+side.target.toFixed(2)}: ${verdict(median(ratios) >= side.target)}` : "";
    console.log(`${line}   ${median(ratios).toFixed(2)} × (${spread})${target}`);
  });
}

function figure(cost: number, unit: Row["unit"]): string {
  if (unit === "bytes") return `${Math.round(cost).toLocaleString("en")} B`;
  const rate = 1000 / cost;
  return rate >= 1e6 ? `${(rate / 1e6).toFixed(2)} M/s` : `${Number(rate.toPrecision(3)).toLocaleString("en")} /s`;
}
