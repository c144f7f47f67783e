import assert from "node:assert/strict";
import { Httpx } from "@tidewell/core/httpx";

Deno.test("resources are the names and ids after the prefix", () => {
  const found = Httpx.resources("/api/v1/customers/1/addresses/5", "/api/v1");
  assert.deepEqual(found, [{ name: "customers", id: "1" }, { name: "addresses", id: "5" }]);
  assert.equal(found.path, "customers/addresses");
  assert.deepEqual(["customers/addresses", "customers", "addresses"].map(found.isPath), [true, false, false]);
  assert.deepEqual(["customers/addresses", "customers", "orders/items/x", ""].map(found.pathId), [
    "5",
    "1",
    undefined,
    undefined,
  ]);
  assert.deepEqual(Httpx.resources("/api/v1x/customers", "/api/v1"), []);
});

Deno.test("splitId takes the last of two or more segments", () => {
  assert.deepEqual(["/people/1/", "/people/", "/"].map(Httpx.splitId), [
    { path: "people", id: "1" },
    { path: "people", id: undefined },
    { path: "", id: undefined },
  ]);
});

Deno.test("ampersand gives what follows the prefix", () => {
  assert.equal(Httpx.ampersand("/user/bob/images/", "/user/", "/"), "bob");
  assert.equal(Httpx.ampersand("/user/anne.html", "/user/", "./"), "anne");
  assert.equal(Httpx.ampersand("/other/anne", "/user/", "/"), "");
});

Deno.test("partN and depth count the segments", () => {
  assert.equal(Httpx.partN("/user/bob/images", 1), "bob");
  assert.equal(Httpx.partN("user/anne/img/cat.png", 3), "cat.png");
  assert.equal(Httpx.partN("/user/anne/images/", 3), "");
  assert.deepEqual(["/user/bob/images", "/"].map(Httpx.depth), [3, 0]);
});

Deno.test("trimPast cuts at whole characters", () => {
  assert.deepEqual(["./", ".", "", "x"].map((stops) => Httpx.trimPast("anne.html", stops)), [
    "anne",
    "anne",
    "anne.html",
    "anne.html",
  ]);
  // The two faces share their first code unit.
  assert.equal(Httpx.trimPast("anne😀and😁more", "😁"), "anne😀and");
});
