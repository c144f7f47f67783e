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
    [`shop.example 192.0.2.1 - - ${GET}`, {}],
    [`_ 192.0.2.1 - Ada Lovelace ${GET}`, {}],
    [`localhost ::1 - - ${GET}`, { client: "::1" }],
    [`shop.example a.isp.example - - ${GET}`, { client: "a.isp.example" }],
    [`192.0.2.1 - Ada K. Lovelace ${GET}`, {}],
    [`192.0.2.1 a.b ada ${GET}`, {}],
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

const NGINX = {
  remote_addr: "192.0.2.1",
  time_local: WHEN.slice(1, -1),
  request: "GET /a?b HTTP/1.1",
  status: "200",
  body_bytes_sent: "5",
  http_user_agent: "",
};
const nginx = (changes: object) => JSON.stringify({ ...NGINX, ...changes });
const caddy = (request: object, changes = {}) =>
  JSON.stringify({
    level: "info",
    ts: START / 1000,
    logger: "http.log.access",
    request: { remote_ip: "192.0.2.1", remote_port: "41342", method: "GET", uri: "/a?b", headers: {}, ...request },
    bytes_read: 9,
    size: 5,
    status: 200,
    ...changes,
  });

Deno.test("the JSON lines of Caddy and nginx give what a Common line gives", () => {
  const cases: [string, object][] = [
    [caddy({}), {}],
    [caddy({ headers: { "User-Agent": ["curl/8"] } }, { ts: START / 1000 + 0.25 }), {
      agent: "curl/8",
      time: START + 250,
    }],
    [caddy({ remote_ip: "10.0.0.1", client_ip: "192.0.2.1" }), {}],
    [caddy({ remote_ip: undefined, remote_addr: "192.0.2.1:41342" }), {}],
    [caddy({ remote_ip: undefined, remote_addr: "[::1]:41342" }), { client: "::1" }],
    [caddy({ remote_ip: "2001:db8::1" }), { client: "2001:db8::1" }],
    ...[START, START * 1e6, "2025-10-10T15:55:36.000+0200"].map((ts): [string, object] => [caddy({}, { ts }), {}]),
    [nginx({}), {}],
    [nginx({ status: 404, body_bytes_sent: 0, http_user_agent: "-" }), { status: 404, bytes: 0 }],
    [nginx({ time_local: undefined, time_iso8601: "2025-10-10T09:55:36-04:00" }), {}],
    [nginx({ time_local: undefined, msec: `${START / 1000}.000` }), {}],
    [nginx({ request: undefined, request_method: "PUT", request_uri: "/a?b" }), { method: "PUT" }],
    [nginx({ request: "" }), NONE],
    [nginx({ request: "GET /\\x22 HTTP/1.1" }), { path: "/\\x22" }],
    [nginx({ http_user_agent: "@" }).replace("@", "say \\x22hi\\x22\\x1B"), { agent: 'say "hi"\\x1B' }],
  ];
  for (const [text, differences] of cases) assert.deepEqual(parseEntry(text), { ...PLAIN, ...differences }, text);
});

const withTime = (time: string) => [`192.0.2.1 - - [${time}] "GET /a HTTP/1.1" 200 5`, nginx({ time_local: time })];

Deno.test("the usual spellings of a time give the same instant, in brackets and in JSON", () => {
  const whole = [
    "10/Oct/2025:15:55:36 +02:00",
    "10/OCT/2025 13:55:36 GMT",
    "10-Oct-2025 13:55:36 UTC",
    "2025-10-10T13:55:36Z",
    "2025-10-10t13:55:36z",
    "2025-10-10 19:25:36+05:30",
    "2025-10-10 08:55:36-05",
    "2025-10-10 15:55:36 +0200 CEST",
    "2025-10-10T15:55:36+02:00[Europe/Berlin]",
    "2025/10/10 13:25:36 -0030",
    "Fri, 10 Oct 2025 13:55:36 GMT",
    "Fri, 10 Oct 2025 9:55:36 GMT-0400",
    "1760104536",
    "1760104536000",
  ];
  const andAQuarter = [
    "10/Oct/2025:13:55:36.250 +0000",
    "2025-10-10 13:55:36,25Z",
    "2025-10-10T13:55:36.250999999Z",
    "1760104536.25",
    "1760104536250000",
  ];
  for (const [spellings, time] of [[whole, START], [andAQuarter, START + 250]] as const) {
    for (const text of spellings.flatMap(withTime)) assert.deepEqual(parseEntry(text), { ...PLAIN, time }, text);
  }
  assert.deepEqual(parseEntry(nginx({ time_local: WHEN })), PLAIN);
});

Deno.test("a time that is ambiguous or impossible is rejected with its text and the cause", () => {
  const causes = {
    "has no zone": ["2025-10-10T13:55:36", "10/Oct/2025:13:55:36", "2025/10/10 13:55:36.123"],
    "has a zone that is ambiguous or unknown": ["2025-10-10 13:55:36 CST", "2025-10-10T13:55:36+2500"],
    "may have the day or the month first": ["01/02/2025 13:55:36 +0000", "10.10.2025 13:55:36Z"],
    "has no year of four digits": ["10/Oct/25:13:55:36 +0000"],
    "is not like": ["2025-10-10", "20251010"],
    "does not exist": [
      ...["31/Apr/2025:13:55:36", "10/Okt/2025:13:55:36", "10/Oct/2025:24:00:00", "10/Oct/2025:13:60:00"],
      ...["2025-02-29T13:55:36", "2025-13-01T13:55:36", "2025-10-10T13:55:61"],
    ].map((time) => `${time} +0000`),
  };
  for (const [cause, times] of Object.entries(causes)) {
    for (const time of times) {
      for (const text of withTime(time)) {
        assert(String(parseEntry(text)).startsWith(`its time "${time}" ${cause}`), text);
      }
    }
  }
});

Deno.test("a well-known format that cannot be read is named", () => {
  const cases = {
    "IIS": "2025-10-10 13:55:36 10.0.0.1 GET /a - 80 - 192.0.2.1 curl/8 - 200 0 0 15",
    "CloudFront": "#Fields: date time x-edge-location",
    "AWS load balancer":
      "https 2025-10-10T13:55:36.186641Z app/shop/1 192.0.2.1:2817 10.0.0.1:80 0.086 0.048 0.037 200",
    "S3": `${"0a".repeat(32)} bucket ${WHEN} 192.0.2.1 - 3E57 REST.GET.OBJECT a`,
    "HAProxy":
      "Oct 10 13:55:36 lb haproxy[1]: 192.0.2.1:33317 [10/Oct/2025:13:55:36.655] in web/one 10/0/30/69/109 200",
    "Envoy": '[2025-10-10T13:55:36.310Z] "GET /a HTTP/2" 200 - 0 5 226 100',
    "Squid": "1760104536.123    180 192.0.2.1 TCP_MISS/200 411 GET http://example.com/",
    "error log of nginx": "2025/10/10 13:55:36 [error] 7#7: *1 open() failed",
    "error log of Apache": "[Fri Oct 10 13:55:36.123456 2025] [core:error] [pid 7] no such file",
    "console format of Caddy": "2025/10/10 13:55:36.123\tINFO\thttp.log.access\thandled request\t{}",
    "Docker": JSON.stringify({ log: `192.0.2.1 - - ${GET}\n`, stream: "stdout" }),
    "Kubernetes": `2025-10-10T13:55:36.1Z stdout F 192.0.2.1 - - ${GET}`,
    "Traefik": '{"ClientHost":"192.0.2.1","DownstreamStatus":200}',
    "syslog": `Oct 10 13:55:36 web nginx: 192.0.2.1 - - ${GET}`,
    "LTSV": "host:192.0.2.1\tstatus:200\tsize:5",
  };
  for (const [name, text] of Object.entries(cases)) {
    assert.match(parseEntry(text) as string, new RegExp(`^it looks like .*${name}.*cannot read$`), text);
  }
});

Deno.test("what grep and Docker put before a line is left out, and a virtual host is not taken for it", () => {
  const time = "2025-10-10T13:55:36.123456789Z ";
  const prefixes = ["access.log:", "/var/log/httpd/access_log.2.gz:", "web-1  | ", time, `web-1 | ${time}`];
  for (const prefix of [...prefixes, "a.log.example:80 ", "shop.log:443 "]) {
    for (const client of ["192.0.2.1", "2001:db8::1"]) {
      assert.deepEqual(parseEntry(`${prefix}${client} - - ${GET}`), { ...PLAIN, client }, prefix);
    }
  }
  const request = { remote_ip: "192.0.2.1", method: "GET", uri: "/a" };
  assert.deepEqual(parseEntry(`web-1 | ${JSON.stringify({ ts: START / 1000, request, size: 5, status: 200 })}`), PLAIN);
  assert.match(parseEntry("web-1 | 2025/10/10 13:55:36 [error] 7#7: failed") as string, /error log of nginx/);
});

Deno.test("a line that is rejected gets the reason that fits it", () => {
  const cases: [string, RegExp][] = [
    ['{"level":"info"}', /JSON has no client in client_ip, remote_ip, remote_addr/],
    ['{"remote_addr":"192.0.2.1"', /not whole JSON/],
    [nginx({ remote_addr: "a b" }), /no client/],
    [nginx({ time_local: undefined }), /no time in ts, /],
    [nginx({ status: 2000 }), /no status/],
    [nginx({ body_bytes_sent: -1 }), /no size/],
    [`\x1b[32m192.0.2.1 - - ${GET}`, /does not begin with a client/],
    ["192.0.2.1 - - [10/Oct/2025:13:55", /no time in brackets/],
    [`192.0.2.1 - - ${WHEN} "GET /cut`, /no request/],
    [`192.0.2.1 - - ${WHEN} "GET /" 2000 5`, /no status/],
    [`192.0.2.1 - - ${WHEN} "GET /" 200 5,000`, /no size/],
  ];
  for (const [text, reason] of cases) assert.match(parseEntry(text) as string, reason, text);
});

Deno.test("a very long path is cut, and shows it", () => {
  const entry = parseEntry(line({ path: "/".repeat(5000) }));
  assert.equal(typeof entry === "object" && entry.path, `${"/".repeat(MAX_TEXT)}…`);
});
