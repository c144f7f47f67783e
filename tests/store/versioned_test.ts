import assert from "node:assert/strict";
import { CannotDecode, countField, frame, readFrame, readVersioned, textOf } from "../../store/internal.ts";

Deno.test("a frame is a line of versioned JSON and a body", () => {
  const data = frame({ count: 2 }, "a\nb");
  assert.equal(textOf(data), '{"v":1,"count":2}\na\nb');
  assert.deepEqual(readFrame("sample", data, (head, body) => [countField(head, "count"), textOf(body)]), [2, "a\nb"]);
});

Deno.test("another version is told apart from damage", () => {
  const read = (data: string | Uint8Array) => readVersioned("sample", data, (fields) => countField(fields, "count"));
  assert.throws(() => read('{"v":2}'), { name: "UnknownVersion", format: "sample", version: 2 });
  for (const data of ["", "null", '{"v":"1"}', '{"v":1,"count":-1}', new Uint8Array([0xff])]) {
    assert.throws(() => read(data), CannotDecode);
  }
});
