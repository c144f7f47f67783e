import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Httpx, RouteConflict } from "@tidewell/core/httpx";
import { sized } from "../support/size.ts";
import { client, show } from "./clients.ts";

const settings = { seed: 20261221, numRuns: sized(150, 20_000) };

interface Entry {
  parts: string[];
  method: string;
  /** How many of the parts go to an outer router. */
  cut: number;
}

/** The slow way: try every entry, and sort those that fit by their kinds of part from the left. */
function plainMatch(entries: Entry[], segments: string[], method: string) {
  const fits = ({ parts }: Entry) =>
    (parts.at(-1) === "*" ? segments.length >= parts.length - 1 : segments.length === parts.length) &&
    parts.every((part, at) => part === "*" || part === ":" || part === segments[at]);
  const order = ({ parts, method }: Entry) =>
    `${parts.map((part) => part === "*" ? 3 : part === ":" ? 2 : 1).join("")}0${+(method === "any")}`;
  const fitting = entries.filter(fits).sort((a, b) => order(a) < order(b) ? -1 : 1);
  const best = fitting.find((entry) => entry.method === method || entry.method === "any");
  if (!best) {
    const methods = new Set(fitting.flatMap((entry) => entry.method === "GET" ? ["GET", "HEAD"] : entry.method));
    return fitting.length === 0 ? 404 : [...methods, "OPTIONS"].sort().join(", ");
  }
  const values = best.parts.flatMap((part, at) =>
    part === ":" ? segments[at] : part === "*" ? segments.slice(at).join("/") : []
  );
  return [entries.indexOf(best), values];
}

function build(entries: Entry[]) {
  return Httpx.routes(Object.fromEntries(entries.map(({ parts, method, cut }, index) => {
    const handler = show(({ params }) => [index, Object.values(params)]);
    const named = parts.map((part, at) => part === ":" || part === "*" ? `${part}p${at}` : part);
    const outer = Math.min(cut, parts.length - +(parts.at(-1) === "*"));
    const inner = Httpx.routes({
      [named.slice(outer).join("/")]: method === "any" ? handler : Httpx.verbs().add(method, handler),
    });
    // Empty segments mean nothing in a pattern, so they keep the keys of the table apart.
    return ["/".repeat(index + 1) + named.slice(0, outer).join("/"), inner];
  })));
}

Deno.test("the trie agrees with a plain matcher on random tables and paths", async () => {
  const entry = fc.record({
    parts: fc.tuple(fc.array(fc.constantFrom("a", "b", "é", ":"), { maxLength: 3 }), fc.boolean())
      .map(([parts, rest]) => rest ? [...parts, "*"] : parts),
    method: fc.constantFrom("GET", "POST", "any"),
    cut: fc.nat(3),
  });
  const request = fc.tuple(
    fc.array(fc.constantFrom("a", "b", "é", "a/b", "%61"), { maxLength: 4 }),
    fc.constantFrom("GET", "POST", "PUT"),
    fc.constantFrom("", "/", "?/a"),
  );
  const outcomes = new Set<string>();
  await fc.assert(
    fc.asyncProperty(
      fc.array(entry, { maxLength: 10 }),
      fc.array(request, { minLength: 10, maxLength: 10 }),
      async (entries, requests) => {
        if (new Set(entries.map(({ parts, method }) => `${parts} ${method}`)).size < entries.length) {
          outcomes.add("conflict");
          return assert.throws(() => build(entries), RouteConflict);
        }
        const app = Httpx.handler(build(entries));
        for (const [segments, method, end] of requests) {
          const response = await app(
            new Request(`http://localhost/${segments.map(encodeURIComponent).join("/")}${end}`, { method }),
          );
          outcomes.add(`${response.status}`);
          assert.deepEqual(
            response.ok ? await response.json() : response.headers.get("allow") ?? response.status,
            plainMatch(entries, segments, method),
          );
        }
      },
    ),
    settings,
  );
  assert.deepEqual([...outcomes].sort(), ["200", "404", "405", "conflict"]);
});

Deno.test("a built URL leads back to its parameters", async () => {
  await using app = client(Httpx.routes({ "/u/:id/x": show(({ params }) => params.id) }));
  const id = fc.string({ unit: "binary", minLength: 1 }).filter((text) => !/^\.\.?$/.test(text));
  await fc.assert(
    fc.asyncProperty(id, async (id) => assert.equal(await app.json(Httpx.url("/u/:id/x", { id })), id)),
    settings,
  );
});

const everything = show((context) => {
  const { params, rest, wildcards, resources, query, cookies, basic, bearer, remoteAddress, accepts } = context;
  return [
    params,
    rest,
    wildcards,
    resources,
    [...query],
    cookies,
    basic,
    bearer,
    remoteAddress,
    accepts("text/html", "a/b"),
  ];
});
const parsing = () =>
  client(
    Httpx.subdomain({
      "&": Httpx.noExtPath({
        "&": Httpx.routes({ "/:a/*b": everything }),
        "": Httpx.mount(() => new Response()),
      }),
    }),
    {
      trustProxy: 2,
      middleware: [
        Httpx.cors({ origin: () => true }),
        Httpx.etag(),
        Httpx.tracing(),
        Httpx.rateLimit({ limit: 1e9, window: 1 }),
        Httpx.requestId({ trust: true }),
      ],
    },
  );
const HEADERS = [
  "accept",
  "cookie",
  "authorization",
  "x-forwarded-for",
  "if-none-match",
  "traceparent",
  "origin",
  "x-request-id",
];

/** A request whose URL is as `Deno.serve` would paste it together, which the constructor would tidy up or refuse. */
async function statusOf(app: ReturnType<typeof client>, host: string, path: string, header: string) {
  const request = new Request("http://localhost/", {
    headers: [["host", host], ...HEADERS.map((name) => [name, header])],
  });
  return (await app.fetch(Object.defineProperty(request, "url", { value: `http://${host}/${path}` }))).status;
}

Deno.test("no text in a path, a host or a header gives a 500", async () => {
  const pieces = [
    ...'/\\.%?#:;,="*@[]& é',
    "%2e",
    "%2F",
    "%C3",
    "%00",
    "..",
    "::",
    "a",
    "1",
    "q=",
    "Basic ",
    "Bearer ",
    "YTpi",
    "text/html",
    "__proto__",
    "xn--",
  ];
  const text = fc.oneof(fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12 }), fc.string());
  const statuses = new Set<number>();
  await using app = parsing();
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.constant("localhost"), text), text, text, async (host, path, header) => {
      for (const start of ["", "a/b/"]) statuses.add(await statusOf(app, host, start + path, header));
      assert.deepEqual(app.logs, []);
    }),
    settings,
  );
  assert.deepEqual([...statuses].sort(), [200, 400, 404]);
});

Deno.test("no parser hangs on long and repetitive text", async () => {
  await using app = parsing();
  for (const piece of [" ", ";", "; ", ",", '"', "a", "a.", "/", "../", "%41", "=", ":", "1", ";q"]) {
    const long = piece.repeat(100_000);
    assert.equal(await statusOf(app, "localhost", "a/b", `Basic ${long}!`), 200);
    assert(await statusOf(app, "localhost", `${long}!`, "") < 500);
    assert.equal(await statusOf(app, `${long}!`, "", ""), 400);
  }
});
