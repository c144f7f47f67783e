import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { Payload } from "@tidewell/core/cells";
import { CannotDecode, CannotEncode, UnknownVersion } from "@tidewell/core/cells/nats";
import { Envelope } from "../../../cells/internal.ts";
import { partitionOf, tokenOption } from "../../../cells/nats/formats/names.ts";
import { decodeEvent, encodeEvent } from "../../../cells/nats/formats/wire_event.ts";

const runs = { seed: 6, numRuns: Number(Deno.env.get("TIDEWELL_STEPS") ?? 500) };
const encode = (payload: unknown) => encodeEvent(new Envelope("t", payload), {}, 2 ** 20);
const trip = (payload: unknown) => decodeEvent(new TextEncoder().encode(encode(payload))).payload;

Deno.test("each kind of value has its stored form for ever", () => {
  const samples: Array<[unknown, string]> = [
    [{ a: [1, "é", null, true] }, '{"a":[1,"é",null,true]}'],
    [[undefined], '[{"$":"undefined"}]'],
    [NaN, '{"$":"number","v":"NaN"}'],
    [-Infinity, '{"$":"number","v":"-Infinity"}'],
    [-0, '{"$":"number","v":"-0"}'],
    [-(2n ** 64n), '{"$":"bigint","v":"-18446744073709551616"}'],
    [new Date(1000), '{"$":"date","v":"1970-01-01T00:00:01.000Z"}'],
    [new Uint8Array([0, 1, 255, 2]).subarray(1, 3), '{"$":"bytes","v":"Af8="}'],
    [new Map([[1, "a"]]), '{"$":"map","v":[[1,"a"]]}'],
    [new Set(["a"]), '{"$":"set","v":["a"]}'],
    [Payload.from({ a: 1 }), '{"$":"payload","v":[["a",1]]}'],
    [{ $: "date", v: 1 }, '{"$":"object","v":[["$","date"],["v",1]]}'],
    [Object.assign(Object.create(null), { a: 1 }), '{"$":"dictionary","v":[["a",1]]}'],
    ["\ud800\n", '"\\ud800\\n"'],
  ];
  for (const [value, text] of samples) {
    const stored = `{"v":1,"topic":"t","payload":${text}}`;
    assert.equal(encode(value), stored);
    assert.deepEqual(decodeEvent(stored).payload, value);
    assert.equal(encode(decodeEvent(stored).payload), stored);
  }
  assert.equal(trip("\ufffd"), "\ufffd");
  assert.equal(encode(undefined), '{"v":1,"topic":"t"}');
  assert(Number.isNaN((trip(new Date(NaN)) as Date).getTime()));
});

Deno.test("any value comes back equal", () => {
  const key = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("$", "v", "__proto__", "constructor", "toJSON"));
  const leaves = [fc.double(), fc.bigInt(), fc.date({ noInvalidDate: true }), fc.uint8Array(), key];
  const values = [...leaves, fc.constantFrom(undefined, null, true)];
  const anything = fc.anything({ key, values, withMap: true, withSet: true, withNullPrototype: true, maxDepth: 4 });
  fc.assert(fc.property(anything, (value) => assert.deepEqual(trip(value), value)), runs);
});

Deno.test("a key named __proto__ stays a key", () => {
  const back = trip({ ["__proto__"]: { polluted: new Date(0) } }) as object;
  assert.equal(Object.getPrototypeOf(back), Object.prototype);
  assert.deepEqual(Object.entries(back), [["__proto__", { polluted: new Date(0) }]]);
});

Deno.test("a value that would come back changed is refused, with the way to it", () => {
  const cycle: unknown[] = [];
  cycle.push(cycle, cycle);
  let vast: unknown = [];
  for (let level = 0; level < 60; level++) vast = [vast, vast];
  const cases: Array<[unknown, RegExp]> = [
    [{ a: [0, () => {}] }, /payload\.a\[1\]: it is a function/],
    [Symbol(), /a symbol/],
    [{ [Symbol()]: 1 }, /symbol for a key/],
    [new class Cart {}(), /instance of Cart/],
    [new Error(), /instance of Error/],
    [Buffer.from("a"), /instance of Buffer/],
    [new Float32Array(1), /instance of Float32Array/],
    [new Array(2 ** 31), /holes/],
    [Object.assign([1], { extra: 2 }), /named properties/],
    [Object.assign(new Array(1), { extra: 2 }), /holes/],
    [cycle, /circular/],
    [vast, /past the limit/],
  ];
  for (const [value, message] of cases) assert.throws(() => encode(value), { name: CannotEncode.name, message });
});

Deno.test("what is no event is refused, and so is an unknown version", () => {
  const payloads = ['{"$":"regexp","v":"a"}', '{"$":"bigint","v":""}', '{"$":"map","v":[1]}', '{"$":"date","v":"x"}'];
  const bad = ["", "null", "[]", "{}", '{"v":"1"}', '{"v":1}', '{"v":1,"topic":""}', new Uint8Array([0xff])];
  bad.push('{"v":1,"topic":"t","reply":"tidewell.queue.jobs"}');
  bad.push(new Uint8Array(Buffer.from('{"v":1,"topic":"é"}', "latin1")));
  bad.push(...payloads.map((payload) => `{"v":1,"topic":"t","payload":${payload}}`));
  for (const data of bad) assert.throws(() => decodeEvent(data), CannotDecode, String(data));
  assert.throws(() => decodeEvent('{"v":2}'), UnknownVersion);
});

Deno.test("a name is one token in lower case, from which it can be read back", () => {
  assert.equal(tokenOption("name", "eu-1.Orders *é_"), "eu-1_2e_4frders_20_2a_c3_a9_5f");
  fc.assert(
    fc.property(fc.string({ unit: "binary", minLength: 1, maxLength: 16 }), (name) => {
      assert.match(tokenOption("name", name), /^[a-z0-9_-]+$/);
      assert.equal(decodeURIComponent(tokenOption("name", name).replaceAll("_", "%")), name);
    }),
    runs,
  );
  for (const name of ["", "\ud800", "é".repeat(40), 7]) {
    assert.throws(() => tokenOption("name", name as string), { option: "name" });
  }
});

Deno.test("a key's partition is the CRC-32 of its UTF-8, modulo the count", () => {
  assert.equal(partitionOf("123456789", 2 ** 32), 0xcbf43926);
  assert.deepEqual(["", "a", "é"].map((key) => partitionOf(key, 256)), [0, 0x43, 0x3e]);
});
