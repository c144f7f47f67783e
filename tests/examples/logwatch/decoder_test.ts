import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { batchesOf, Decoder } from "../../../examples/logwatch/input/decoder.ts";
import { parseEntry } from "../../../examples/logwatch/input/entry.ts";
import { MAX_LINE } from "../../../examples/logwatch/input/line_splitter.ts";
import { heapUsed } from "../../support/harness.ts";
import { line, numbered, range, utf16 } from "./lines.ts";

async function read(bytes: Uint8Array, step = bytes.length) {
  const chunks = range(0, Math.ceil(bytes.length / step)).map((at) => bytes.subarray(at * step, (at + 1) * step));
  const batches = await Array.fromAsync(batchesOf("test", chunks));
  const lines = batches.flatMap(({ lines }) => lines).filter((line) => line !== "");
  return { lines, damage: batches.flatMap(({ damage }) => damage ?? []) };
}

const TEXT = numbered(0, 3) + line({ path: "/café/🫖" });
const MARK = "\ufeff";
const WAYS = {
  "plain": Buffer.from(TEXT),
  "CRLF": Buffer.from(TEXT.replaceAll("\n", "\r\n")),
  "CR": Buffer.from(TEXT.replaceAll("\n", "\r")),
  "no final newline": Buffer.from(TEXT.trimEnd()),
  "blank lines": Buffer.from(`\n${TEXT.replaceAll("\n", "\n \t\r\n\n")}`),
  "a byte-order mark on each line": Buffer.from(MARK + TEXT.replaceAll("\n", `\n${MARK}`)),
  "a hole at the start": Buffer.concat([Buffer.alloc(500), Buffer.from(TEXT)]),
  "gzip": gzipSync(TEXT),
  "gzip in two members": Buffer.concat([gzipSync(TEXT.slice(0, 100)), gzipSync(TEXT.slice(100))]),
  "gzip padded with zeros": Buffer.concat([gzipSync(TEXT), Buffer.alloc(20)]),
};

for (const [way, bytes] of Object.entries(WAYS)) {
  Deno.test(`a log gives the same lines however its bytes arrive: ${way}`, async () => {
    for (const step of [1, 2, 7, bytes.length]) {
      assert.deepEqual(await read(bytes, step), { lines: TEXT.trimEnd().split("\n"), damage: [] }, `step ${step}`);
    }
  });
}

Deno.test("each line of a log in UTF-16 is rejected under that name", async () => {
  for (const text of [TEXT, MARK + TEXT, TEXT.replaceAll("\n", "\r\n")]) {
    for (const bytes of [utf16(text), utf16(text).swap16(), gzipSync(utf16(text))]) {
      const { lines } = await read(bytes);
      assert.equal(lines.length, 4);
      for (const line of lines) assert.match(parseEntry(line!) as string, /UTF-16.*convert it to UTF-8/);
    }
  }
});

Deno.test("stray bytes spoil nothing around them", async () => {
  const { lines } = await read(Buffer.from("a\xff\rb\xe2\nc\n", "latin1"));
  assert.deepEqual(lines, ["a\ufffd\rb\ufffd", "c"]);
});

Deno.test("a cut-off gzip gives the whole lines before the cut, and says where it is", async () => {
  const whole = gzipSync(numbered(0, 5000));
  const { lines, damage } = await read(whole.subarray(0, whole.length >> 1));
  assert(lines.length > 2000);
  assert.deepEqual(lines, numbered(0, lines.length).trimEnd().split("\n"));
  assert.match(damage.join(), new RegExp(`^the gzip data is cut off or damaged after line ${lines.length} `));
});

Deno.test("a gzip with a wrong checksum is reported once", async () => {
  const bytes = gzipSync(TEXT);
  bytes[bytes.length - 6] ^= 1;
  assert.equal((await read(bytes, 16)).damage.length, 1);
});

Deno.test("the limit on a line is exact, and counts bytes", async () => {
  const [fits, wide] = ["x".repeat(MAX_LINE), "é".repeat(MAX_LINE / 2)];
  const { lines } = await read(Buffer.from(`${fits}\r\n${fits}x\n${wide}\n${wide}x\nend`), 1000);
  assert.deepEqual(lines, [fits, null, wide, null, "end"]);
});

Deno.test("an endless line is not held in memory", async () => {
  const decoder = new Decoder("test");
  const chunk = Buffer.alloc(65536, "x");
  const before = await heapUsed();
  for (let count = 0; count < 500; count++) await decoder.push(chunk);
  assert(await heapUsed() - before < 2e6);
  assert.deepEqual(await decoder.push(Buffer.from("\nnext\n")), [{ source: "test", first: 1, lines: [null, "next"] }]);
});

Deno.test("a compression that cannot be read is named, however the bytes arrive, and gives no lines", async () => {
  const heads = { zstd: "28b52ffd", xz: "fd377a585a00", lz4: "04224d18", bzip2: "425a6835314159", zip: "504b0304" };
  for (const [name, head] of Object.entries(heads)) {
    const bytes = Buffer.concat([Buffer.from(head, "hex"), Buffer.from(`\n${line()}`)]);
    for (const chunks of [[bytes], [...bytes].map((byte) => Uint8Array.of(byte))]) {
      const batches = await Array.fromAsync(batchesOf("log", chunks));
      assert.deepEqual(batches.flatMap(({ lines }) => lines).filter(Boolean), []);
      assert.match(batches.map(({ damage }) => damage).join(), new RegExp(`^it is [\\w ]*\\b${name}\\b.*Unpack it`));
    }
  }
});
