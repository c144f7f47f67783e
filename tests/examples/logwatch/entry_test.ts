import assert from "node:assert/strict";
import { MAX_TEXT, parseEntry } from "../../../examples/logwatch/input/entry.ts";
import { line, START } from "./lines.ts";

const WHEN = "[10/Oct/2025:13:55:36 +0000]";
const GET = `${WHEN} "GET /a HTTP/1.1" 200 5`;
const PLAIN = {
  source: "",
  client: "192.0.2.1",
  time: START,
  method: "GET",
  path: "/a",
  status: 200,
  bytes: 5,
  agent: undefined,
};
const NONE = { method: undefined, path: undefined };

Deno.test("lines are read as Apache and nginx write them", () => {
  const cases: [string, object][] = [
    [`192.0.2.1 - - ${GET}`, {}],
    [`192.0.2.1 - - ${GET} "http://example.com/" "curl/8"`, { agent: "curl/8" }],
    [`2001:db8::1 - ada ${GET}`, { client: "2001:db8::1" }],
    [`::1 - Ada Lovelace ${GET}`, { client: "::1" }],
    [`shop.example:443 192.0.2.1 - - ${GET}`, {}],
    [`192.0.2.1, 10.0.0.1 - - ${GET}`, {}],
    [`192.0.2.1 - - ${WHEN} "GET /a HTTP/2.0" 304 -`, { status: 304, bytes: 0 }],
    [`192.0.2.1 - - ${WHEN} "-" 200 5`, NONE],
    [`192.0.2.1 - - ${WHEN} "" 200 5`, NONE],
    [`192.0.2.1 - - ${WHEN} "\\x16\\x03\\x01 \\x02" 200 5`, NONE],
    [`192.0.2.1 - - ${WHEN} "GET /a" 200 5`, {}],
    [`192.0.2.1 - - ${WHEN} "GET /a?b=\\" 404 9 HTTP/1.1" 200 5`, {}],
    [`192.0.2.1 - - ${WHEN} "GET /a b\\"\\x22\\\\\\x1b HTTP/1.1" 200 5`, { path: '/a b""\\\\x1b' }],
    [`192.0.2.1 - - ${GET} "-" "say \\"hi\\"" "10.0.0.1" 0.004`, { agent: 'say "hi"' }],
    [`192.0.2.1 - - ${GET} "-" "Mozilla/5.0 (comp`, { agent: "Mozilla/5.0 (comp" }],
    [`192.0.2.1 - - [10/Oct/2025:10:25:36 -0330] "GET /a HTTP/1.1" 200 5`, {}],
    [`192.0.2.1 - - [11/Oct/2025:02:40:36 +1245] "GET /a HTTP/1.1" 200 5`, {}],
  ];
  for (const [text, differences] of cases) assert.deepEqual(parseEntry(text), { ...PLAIN, ...differences }, text);
});

Deno.test("a line that is rejected gets the reason that fits it", () => {
  const cases: [string, RegExp][] = [
    ['{"level":"info"}', /does not begin with a client/],
    [`\x1b[32m192.0.2.1 - - ${GET}`, /does not begin with a client/],
    [`Oct 10 13:55:36 web nginx: 192.0.2.1 - - ${GET}`, /does not begin with a client/],
    ['192.0.2.1 - - [2025-10-10] "GET /" 200 5', /time is not like/],
    [`192.0.2.1 - - ${WHEN} "GET /cut`, /no request/],
    [`192.0.2.1 - - ${WHEN} "GET /" 2000 5`, /no status/],
    [`192.0.2.1 - - ${WHEN} "GET /" 200 5,000`, /no size/],
    ...["31/Apr/2025:13:55:36", "10/Okt/2025:13:55:36", "10/Oct/2025:24:00:00", "10/Oct/2025:13:60:00"]
      .map((time): [string, RegExp] => [`192.0.2.1 - - [${time} +0000] "GET /" 200 5`, /time does not exist/]),
  ];
  for (const [text, reason] of cases) assert.match(parseEntry(text) as string, reason, text);
});

Deno.test("a very long path is cut, and shows it", () => {
  const entry = parseEntry(line({ path: "/".repeat(5000) }));
  assert.equal(typeof entry === "object" && entry.path, `${"/".repeat(MAX_TEXT)}…`);
});
