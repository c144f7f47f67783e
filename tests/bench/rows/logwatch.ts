import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import * as Effect from "effect/Effect";
import { generateSecond } from "../../../examples/logwatch/input/traffic.ts";
import { makeReport } from "../../../examples/logwatch/report.ts";
import { compare, scaled, type Side, timed } from "../compare.ts";

const SIZE = 200_000;

const lines: string[] = [];
for (let time = Date.UTC(2025, 0); lines.length < scaled(SIZE); time += 1000) lines.push(...generateSecond(time));
lines.length = scaled(SIZE);
const text = new TextEncoder().encode(lines.join("\n"));
const bytes = lines.reduce((sum, line) => sum + (Number(line.split(" ")[9]) || 0), 0);
const folder = Deno.makeTempDirSync();

function side(name: string, content: Uint8Array): Side {
  const path = `${folder}/${name}`;
  Deno.writeFileSync(path, content);
  return {
    name,
    run: (size) =>
      timed(async () => {
        const { report } = await Effect.runPromise(Effect.scoped(makeReport([path])));
        assert.deepEqual([report.requests, report.rejected, report.bytes], [size, 0, bytes]);
      }),
  };
}

try {
  const sides = [side("a plain file", text), side("a gzipped file", gzipSync(text))];
  await compare({ name: "logwatch: lines read into a report", size: SIZE, rounds: 3, sides });
} finally {
  Deno.removeSync(folder, { recursive: true });
}
