import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { startCache } from "../../examples/httpx/cache.ts";
import { site } from "../../examples/httpx/site.ts";
import { advance, test } from "../support/harness.ts";
import { client } from "./clients.ts";

test("the cache creates, reads, replaces, merges, removes and expires entries", function* () {
  const { server } = yield* startCache(0);
  const call = (method: string, key: string, body?: unknown) =>
    Effect.promise(async () => {
      const init = { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
      const response = await fetch(`${server.url}/cache/entries/${key}`, init);
      const text = await response.text();
      return response.ok ? `${response.status} ${text}` : response.status;
    });
  assert.deepEqual(
    yield* Effect.all([
      call("POST", "a?ttl=10", { x: 1 }),
      call("POST", "a", { x: 2 }),
      call("PATCH", "a", { y: 2 }),
      call("PUT", "b", { x: 1 }),
      call("PUT", "b", { y: 1 }),
      call("PUT", "c", [1]),
      call("PUT", "c?ttl=-1", {}),
      call("PATCH", "c", {}),
      call("GET", ""),
    ]),
    ['201 {"x":1}', 409, '200 {"x":1,"y":2}', '201 {"x":1}', '200 {"y":1}', 422, 400, 404, 400],
  );
  yield* advance(9999);
  assert.equal(yield* call("GET", "a"), '200 {"x":1,"y":2}');
  yield* advance(1);
  assert.deepEqual(yield* Effect.all([call("GET", "a"), call("DELETE", "b"), call("DELETE", "b")]), [404, "204 ", 404]);
});

Deno.test("the site answers by subdomain, whatever the extension", async () => {
  await using app = client(site);
  const urls = [
    "www.localhost/about.html",
    "localhost/members/bob.php",
    "anne.members.localhost",
    "api.localhost/members",
    "eve.members.localhost",
  ];
  assert.deepEqual(await Promise.all(urls.map((url) => app.ask(`http://${url}`))), [
    "Forty plots by the river.",
    "Bob grows quinces.",
    "Anne keeps bees.",
    '["anne","bob"]',
    404,
  ]);
});

Deno.test("the edge handler runs under deno serve, with a layer, no flag and no permission", async () => {
  const example = new URL("../../examples/httpx/edge.ts", import.meta.url).href;
  const args = ["serve", "--no-prompt", "--host", "127.0.0.1", "--port", "0", example];
  await using child = new Deno.Command(Deno.execPath(), { args, stderr: "piped", env: { NO_COLOR: "1" } }).spawn();
  let said = "";
  for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
    const url = /Listening on (http\S+)\s/.exec(said += text)?.[1];
    if (url) {
      return assert.deepEqual(await (await fetch(`${url}greetings/Ann%C3%A9`)).json(), { greeting: "Hello, Anné" });
    }
  }
  assert.fail(said);
});
