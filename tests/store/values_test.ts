import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { CannotEncode, textOf, ValueCodec } from "../../store/internal.ts";
import { sized } from "../support/size.ts";

const runs = { seed: 6, numRuns: sized(500, 20_000) };
class Tally extends Map<string, unknown> {}
const codec = new ValueCodec([
  { kind: "tally", entriesOf: (value) => value instanceof Tally ? value : undefined, from: (it) => new Tally(it) },
]);
const encode = (value: unknown) => codec.encode(value, "payload", 2 ** 20);
const decode = (data: string | Uint8Array) => codec.revive(JSON.parse(textOf(data)));
const trip = (value: unknown) => decode(new TextEncoder().encode(encode(value)));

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
    [Buffer.from("a pooled buffer").subarray(2, 4), '{"$":"bytes","v":"cG8=","as":"Buffer"}'],
    [new Uint8Array([1, 255]).buffer, '{"$":"bytes","v":"Af8=","as":"ArrayBuffer"}'],
    [new Float32Array([0, 1.5]).subarray(1), '{"$":"bytes","v":"AADAPw==","as":"Float32Array"}'],
    [new Map([[1, "a"]]), '{"$":"map","v":[[1,"a"]]}'],
    [new Set(["a"]), '{"$":"set","v":["a"]}'],
    [new Tally([["a", "1"]]), '{"$":"tally","v":[["a","1"]]}'],
    [{ $: "date", v: 1 }, '{"$":"object","v":[["$","date"],["v",1]]}'],
    [Object.assign(Object.create(null), { a: 1 }), '{"$":"dictionary","v":[["a",1]]}'],
    ["\ud800\n", '"\\ud800\\n"'],
  ];
  for (const [value, text] of samples) {
    assert.equal(encode(value), text);
    assert.deepEqual(decode(text), value);
    assert.equal(encode(decode(text)), text);
  }
  assert.equal(trip("\ufffd"), "\ufffd");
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
    [new (class Image extends Uint8Array {})(1), /instance of Image/],
    [new Array(2 ** 31), /holes/],
    [Object.assign([1], { extra: 2 }), /named properties/],
    [Object.assign(new Array(1), { extra: 2 }), /holes/],
    [cycle, /circular/],
    [vast, /past the limit/],
  ];
  for (const [value, message] of cases) assert.throws(() => encode(value), { name: CannotEncode.name, message });
});
