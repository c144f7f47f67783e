import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { getSetCookies } from "@std/http/cookie";
import app from "./main.ts";

const send = async (path: string, init?: RequestInit) => await app.fetch(new Request(`http://localhost${path}`, init));

Deno.test("serveDir serves the folder under the prefix, through the middleware", async () => {
  const response = await send("/static/hello.txt");
  assertEquals(await response.text(), "Hello from a file.\n");
  assert(response.headers.has("x-request-id"));
  assertEquals(
    (await send("/static/hello.txt", { headers: { "if-none-match": response.headers.get("etag")! } })).status,
    304,
  );
  assertEquals(await (await send("/static/hello.txt", { headers: { range: "bytes=0-4" } })).text(), "Hello");
});

Deno.test("a folder's redirect keeps the prefix", async () => {
  assertEquals((await send("/static/docs")).headers.get("location"), "/static/docs/");
  assertStringIncludes(await (await send("/static/docs/")).text(), "<h1>Docs</h1>");
});

Deno.test("nothing outside the folder is served", async () => {
  for (const path of ["/static/../main.ts", "/static/..%2Fmain.ts"]) {
    assertEquals((await send(path)).ok, false);
  }
});

Deno.test("the cookie helpers work on a handler's request and response", async () => {
  const response = await send("/visits", { headers: { cookie: "visits=2" } });
  assertEquals([await response.json(), getSetCookies(response.headers)[0].value], [{ visits: 3 }, "3"]);
  assertEquals(getSetCookies((await send("/visits", { method: "DELETE" })).headers)[0].value, "");
});
