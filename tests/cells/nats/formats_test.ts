import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { Payload } from "@tidewell/core/cells";
import { CannotDecode, CannotEncode, UnknownVersion } from "@tidewell/core/cells/nats";
import { Envelope } from "../../../cells/internal.ts";
import { partitionOf, tokenOption } from "../../../cells/nats/formats/names.ts";
import { decodeEvent, encodeEvent } from "../../../cells/nats/formats/wire_event.ts";
import { sized } from "../../support/size.ts";

const runs = { seed: 6, numRuns: sized(500, 20_000) };
const encode = (payload: unknown) => encodeEvent(new Envelope("t", payload), {}, 2 ** 20);

Deno.test("an event has its stored form for ever", () => {
  const stored = '{"v":1,"topic":"t","payload":{"$":"payload","v":[["a",1]]}}';
  assert.equal(encode(Payload.from({ a: 1 })), stored);
  assert.equal(encode(decodeEvent(stored).payload), stored);
  assert.equal(encode(undefined), '{"v":1,"topic":"t"}');
  assert.throws(() => encode({ a: () => {} }), CannotEncode);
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
