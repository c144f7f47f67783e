import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schema from "effect/Schema";
import { z } from "zod";
import { Httpx } from "@tidewell/core/httpx";
import { client, connect, head, moment, problemOf, serving, show } from "./clients.ts";

const post = (type: string, body: BodyInit) => ({ method: "POST", headers: { "content-type": type }, body });
const JSON_TYPE = "application/json";

Deno.test("JSON is read under any of its names, and after a byte-order mark", async () => {
  for (const read of [show(({ json }) => json()), show(({ body }) => body())]) {
    await using app = client(read);
    for (const type of ["Application/JSON; charset=UTF-8", "application/vnd.api+json"]) {
      assert.deepEqual(await app.json("/", post(type, '{"a":"é"}')), { a: "é" });
    }
    assert.deepEqual(await app.json("/", post(JSON_TYPE, "\ufeff[1]")), [1]);
  }
});

Deno.test("a bad body is refused with its cause, and never quoted", async () => {
  await using app = client(show(({ json }) => json()));
  await problemOf(app.send("/", { method: "POST" }), 400, /empty/);
  await problemOf(app.send("/", post(JSON_TYPE, " ")), 400, /empty/);
  for (const text of ['{"a":', '{"a":"b', "[1,2", "tru", '{"a":1']) {
    await problemOf(app.send("/", post(JSON_TYPE, text)), 400, /cut off/);
  }
  await problemOf(app.send("/", post(JSON_TYPE, "<secret>")), 400, /^The body is not valid JSON$/);
  await problemOf(app.send("/", post(JSON_TYPE, "{a:1}")), 400, /not valid JSON at position 1$/);
  await problemOf(app.send("/", post(JSON_TYPE, new Uint8Array([34, 255, 34]))), 400, /charset/);
  await problemOf(app.send("/", post("text/secret", "1")), 415, /^The body must be application\/json$/);
  await problemOf(
    app.send("/", post(`${JSON_TYPE}; charset=secret`, "1")),
    415,
    /^The charset of the body is unknown$/,
  );
  const headers = { "content-type": JSON_TYPE, "content-encoding": "gzip" };
  await problemOf(app.send("/", { method: "POST", headers, body: "1" }), 415, /compressed/);
  assert.deepEqual(app.logs, []);
});

Deno.test("text, forms and files are read by their content type", async () => {
  await using app = client(Httpx.routes({
    "/": show(({ body }) => body()),
    "/file": show(async ({ form }) => {
      const fields = await form();
      const file = fields.get("file") as File;
      return [fields.get("note"), file.name, [...await file.bytes()]];
    }),
  }));
  assert.equal(await app.json("/", post("text/plain; charset=latin1", new Uint8Array([233]))), "é");
  const fields = await app.ask("/", { method: "POST", body: new URLSearchParams("a=1&b=2&a=3&__proto__=4") });
  assert.equal(fields, '{"a":["1","3"],"b":"2","__proto__":"4"}');
  const body = new FormData();
  body.set("note", "é");
  body.set("file", new File([new Uint8Array([0, 255, 13, 10])], "a.bin"));
  assert.deepEqual(await app.json("/file", { method: "POST", body }), ["é", "a.bin", [0, 255, 13, 10]]);
  await problemOf(app.send("/file", post("multipart/form-data", "x")), 400, /form/);
  const cutOff =
    '--x\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n--x\r\nContent-Disposition: form-data; name="b"\r\n\r\n2';
  await problemOf(app.send("/", post("multipart/form-data; boundary=x", cutOff)), 400, /cut off/);
  await problemOf(app.send("/", post("image/png", "x")), 415);
});

Deno.test("middleware and the handler can both read the body", async () => {
  await using app = client(
    Httpx.wrap(show(async ({ json, locals }) => [locals.size, await json()]), async (_request, context, next) => {
      context.locals.size = (await context.bytes()).length;
      return next();
    }),
  );
  assert.deepEqual(await app.json("/", post(JSON_TYPE, "[1]")), [3, [1]]);
});

Deno.test("Effect Schema and Zod both check a body, a query and params", async () => {
  const schemas = [
    Schema.toStandardSchemaV1(Schema.Struct({ count: Schema.FiniteFromString })),
    z.object({ count: z.string().transform(Number).pipe(z.number()) }),
  ];
  for (const schema of schemas) {
    await using app = client(Httpx.routes({
      "/body": (_request, { body }) =>
        Effect.map(Effect.tryPromise(() => body(schema)), ({ count }) => Response.json(count + 1)),
      "/query": show(({ checkQuery }) => checkQuery(schema)),
      "/params/:count": show(({ checkParams }) => checkParams(schema)),
    }));
    assert.equal(await app.json("/body", post(JSON_TYPE, '{"count":"1"}')), 2);
    assert.equal(await app.json("/body", { method: "POST", body: new URLSearchParams("count=2") }), 3);
    assert.deepEqual([await app.json("/query?count=3"), await app.json("/params/4")], [{ count: 3 }, { count: 4 }]);
    const { issues } = await problemOf(app.send("/body", post(JSON_TYPE, "{}")), 422, /body is not valid at count/);
    assert.equal(issues[0].path, "count");
    await problemOf(app.send("/query?count=x"), 400, /query is not valid at count/);
    await problemOf(app.send("/params/x"), 400, /path is not valid at count/);
  }
});

Deno.test("one value is a list where the schema wants a list, and its issues are those of the real faults", async () => {
  const schemas = [
    Schema.toStandardSchemaV1(
      Schema.Struct({ cups: Schema.Literal("2"), teas: Schema.Array(Schema.Literal("green")) }),
    ),
    z.object({ cups: z.literal("2"), teas: z.array(z.literal("green")) }),
  ];
  for (const schema of schemas) {
    await using app = client(Httpx.verbs({
      GET: show(({ checkQuery }) => checkQuery(schema)),
      POST: show(({ form }) => form(schema)),
      PUT: show(({ body }) => body(schema)),
    }));
    for (const method of ["GET", "POST", "PUT"]) {
      const send = (fields: string) =>
        method === "GET" ? app.json(`/?${fields}`) : app.json("/", { method, body: new URLSearchParams(fields) });
      const faults = async (fields: string) => (await send(fields)).issues.map(({ path }: { path: string }) => path);
      assert.deepEqual(await send("cups=2&teas=green"), { cups: "2", teas: ["green"] });
      assert.deepEqual(await faults("cups=3&teas=green"), ["cups"]);
      assert.deepEqual(await faults("cups=2&teas=mud"), ["teas.0"]);
      assert.deepEqual(await faults("cups=2"), ["teas"]);
    }
    const asJson = { ...post(JSON_TYPE, '{"cups":"2","teas":"green"}'), method: "PUT" };
    await problemOf(app.send("/", asJson), 422, /at teas/);
  }
});

Deno.test("one file is a list too, and a single value that is wrong is not called a list", async () => {
  const schema = z.object({ title: z.string().min(3), photos: z.array(z.instanceof(File)) });
  await using app = client(show(async ({ form }) => (await form(schema)).photos.map(({ name }) => name)));
  const upload = (title: string) => {
    const body = new FormData();
    body.set("title", title);
    body.set("photos", new File(["x"], "pot.png"));
    return { method: "POST", body };
  };
  assert.deepEqual(await app.json("/", upload("Teapot")), ["pot.png"]);
  await problemOf(app.send("/", upload("T")), 422, /at title: Too small: expected string/);
});

Deno.test("the issues of an answer are bounded, and a schema that is not standard is named", async () => {
  await using app = client(Httpx.routes({
    "/": show(({ json }) => json(z.array(z.string()))),
    "/plain": show(({ json }) => json(Schema.String as never)),
  }));
  assert.equal((await problemOf(app.send("/", post(JSON_TYPE, `[${Array(1000).fill(1)}]`)), 422)).issues.length, 20);
  await problemOf(app.send("/plain", post(JSON_TYPE, "1")), 500);
  assert.match(app.logs[0], /toStandardSchemaV1/);
});

Deno.test("the limit is 1 MiB, unless the server or the reading sets another", async () => {
  const size = (limit?: number) => show(async ({ text }) => (await text({ limit })).length);
  const router = Httpx.routes({ "/": size(), "/own": size(5) });
  await using usual = client(router);
  assert.equal(await usual.json("/", post("a/b", "x".repeat(2 ** 20))), 2 ** 20);
  await problemOf(usual.send("/", post("a/b", "x".repeat(2 ** 20 + 1))), 413, /1048576 bytes/);
  await using small = client(router, { bodyLimit: 2 });
  const tries = [["/", "123"], ["/own", "12345"], ["/own", "123456"]];
  assert.deepEqual(await Promise.all(tries.map(([path, text]) => small.ask(path, post("a/b", text)))), [413, "5", 413]);
});

Deno.test("a body past the limit is refused before it has been sent whole, also in chunks", async () => {
  await using app = await serving(show(({ text }) => text()), { bodyLimit: 10 });
  using declared = await connect(app.port, head("POST /", "Content-Length: 1000000000"));
  await declared.read(/^HTTP\/1.1 413/);
  using chunked = await connect(
    app.port,
    `${head("POST /", "Transfer-Encoding: chunked")}6\r\nabcdef\r\n6\r\nghijkl\r\n`,
  );
  await chunked.read(/^HTTP\/1.1 413/);
  using within = await connect(app.port, `${head("POST /", "Transfer-Encoding: chunked")}2\r\nab\r\n`);
  await within.write("1\r\nc\r\n7\r\ndefghij\r\n0\r\n\r\n");
  await within.read(/"abcdefghij"/);
});

Deno.test("a body that the client cuts off is a 400, and never taken for the whole", async () => {
  for (
    const start of [
      `${head("POST /", "Content-Length: 9")}123`,
      `${head("POST /", "Transfer-Encoding: chunked")}3\r\n123\r\n`,
    ]
  ) {
    const [began, outcome] = [moment(), moment<unknown>()];
    await using app = await serving(async (_request, { text }) => {
      began.reach();
      outcome.reach(await text().catch((error) => error.message));
      return new Response();
    });
    using connection = await connect(app.port, start);
    await began.reached;
    await connection.closeWrite();
    assert.equal(await outcome.reached, "Status 400: The body was cut off");
  }
});
