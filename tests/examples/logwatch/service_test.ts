import assert from "node:assert/strict";
import { request } from "node:http";
import { gzipSync } from "node:zlib";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { open } from "@tidewell/core/loop";
import { startService } from "../../../examples/logwatch/service.ts";
import { browserTest } from "../../support/browser.ts";
import { eventually, until } from "../../support/harness.ts";
import { append, line, numbered, range, tempFolder } from "./lines.ts";

async function serving(names = ["access.log"], prepare = (file: string) => append(file, "")) {
  const folder = tempFolder();
  const files = names.map((name) => `${folder.path}/${name}`);
  for (const file of files) prepare(file);
  const app = await open(startService({ files, host: "127.0.0.1", port: 0 }), { layer: Logger.layer([]) });
  const { url } = app.value.server;
  const get = async (path: string) => await (await fetch(`${url}/api/v1/${path}`)).json();
  return {
    ...app.value,
    run: app.run,
    url,
    files,
    get,
    async post(content: string | Uint8Array, headers = {}) {
      const body = typeof content === "string" ? content : new Uint8Array(content);
      const response = await fetch(`${url}/api/v1/lines`, { method: "POST", body, headers });
      return [response.status, await response.json()];
    },
    /** The report, once it has this many lines. */
    reportAt: (lines: number) => eventually(() => get("report"), (report) => report.lines >= lines),
    /** The report, once its notes are as wanted. */
    async noted(pattern: RegExp) {
      return await app.run(until(Effect.promise(() => get("report")), ({ notes }) => pattern.test(notes.join("\n"))));
    },
    metrics: async () => await (await fetch(`${url}/metrics`)).text(),
    async [Symbol.asyncDispose]() {
      await app.close();
      folder[Symbol.dispose]();
    },
  };
}

const sumBelow = (count: number) => count * (count - 1) / 2;

Deno.test("several files are followed at once", async () => {
  await using it = await serving(["a.log", "b.log"]);
  append(it.files[0], numbered(0, 10));
  append(it.files[1], numbered(10, 30));
  assert.partialDeepStrictEqual(await it.reportAt(30), { requests: 30, bytes: sumBelow(30) });
});

Deno.test("restarts of the reading loop, in the middle of a file and across a rotation, lose and repeat nothing", async () => {
  await using it = await serving();
  const [log] = it.files;
  const reader = it.root.children.find(({ name }) => name === log)!;
  append(log, numbered(0, 20_000));
  for (let round = 1; round <= 5; round++) {
    await it.reportAt(round * 3000);
    await it.run(reader.restart);
  }
  await it.run(reader.kill(new Error("planted")));
  append(log, numbered(20_000, 20_010));
  Deno.renameSync(log, `${log}.1`);
  append(log, numbered(20_010, 20_020));
  assert.partialDeepStrictEqual(await it.reportAt(20_020), { requests: 20_020, rejected: 0, bytes: sumBelow(20_020) });
});

Deno.test("a reader that fails on a folder in the file's place goes on when the file is back", async () => {
  await using it = await serving();
  const [log] = it.files;
  append(log, numbered(0, 5));
  await it.reportAt(5);
  const failed = it.run(it.root.children.find(({ name }) => name === log)!.wait);
  Deno.renameSync(log, `${log}.1`);
  Deno.mkdirSync(log);
  await assert.rejects(failed, /no longer a file/);
  await it.noted(/^\S+access\.log cannot be read: .*no longer a file$/);
  assert.match(await it.metrics(), /^logwatch_source_up\{source=".*"\} 0$/m);
  Deno.removeSync(log);
  Deno.renameSync(`${log}.1`, log);
  append(log, numbered(5, 8));
  assert.partialDeepStrictEqual(await it.reportAt(8), { requests: 8, bytes: sumBelow(8) });
  await it.noted(/^$/);
  assert.match(await it.metrics(), /^logwatch_source_up\{source=".*"\} 1$/m);
});

Deno.test("a truncation gets a note unless a copy has the unread lines", async () => {
  await using it = await serving();
  const [log] = it.files;
  append(log, numbered(0, 5));
  await it.reportAt(5);
  append(log, numbered(5, 8));
  Deno.copyFileSync(log, `${log}.1`);
  Deno.writeTextFileSync(log, numbered(8, 9));
  assert.deepEqual((await it.reportAt(9)).notes, []);
  for (const lines of [10, 11]) {
    Deno.writeTextFileSync(log, numbered(lines - 1, lines));
    await it.reportAt(lines);
  }
  await it.noted(/^\S+access\.log: it was truncated with no plain copy .* may be missing \(2 times\)$/);
});

Deno.test("the metrics count requests and alerts, and a file's name stays inside its label", async () => {
  await using it = await serving(['a"\\\n.log']);
  await it.post(`${line({ status: 500 }).repeat(10)}${line()}junk`);
  const text = await it.metrics();
  const samples = text.split("\n").filter((row) => /^logwatch_(?!source_silence)/.test(row));
  assert.deepEqual(samples.map((row) => row.replace(/"\/.*\//, '"')), [
    'logwatch_requests_total{status="200"} 1',
    'logwatch_requests_total{status="500"} 10',
    "logwatch_sent_bytes_total 1100",
    "logwatch_rejected_lines_total 1",
    "logwatch_alerts_total 1",
    'logwatch_source_up{source="a\\"\\\\\\n.log"} 1',
  ]);
  assert.deepEqual(await (await fetch(`${it.url}/health`)).json(), { status: "ok" });
});

/** Writes a line for each of 90 seconds, and dates the file back. */
const busyUntil = (minutesAgo: number) => (file: string) => {
  append(file, range(0, 90).map((second) => line({ second })).join(""));
  const then = new Date(Date.now() - minutesAgo * 60_000);
  Deno.utimeSync(file, then, then);
};

browserTest("the page says when its log is silent, unreadable or gone, and is live again after", async (page) => {
  await using it = await serving(undefined, busyUntil(10));
  const [log] = it.files;
  const shows = async (state: string, note: RegExp) => {
    await page.locator("#state", { hasText: state }).waitFor();
    assert.match(await page.textContent("#notes") ?? "", note);
  };
  const bars = () => page.locator('#chart i.s2:not([style*="height: 0%"])').count();
  await it.reportAt(90);
  await page.goto(it.url);
  await shows("silent", /access\.log has had no line for 1\d minutes$/);
  assert.equal(await page.inputValue("#scale"), "minute");
  assert.equal(await bars(), 3);
  await page.selectOption("#scale", "second");
  assert.equal(await bars(), 0);

  Deno.removeSync(log);
  await shows("waiting for a log", /access\.log is not there$/);
  Deno.mkdirSync(log);
  await shows("not reading", /cannot be read: .*no longer a file$/);
  Deno.removeSync(log);
  append(log, line({ second: 700 }));
  await shows("live", /^$/);
  await page.goto("about:blank");
});

browserTest("a log that was over long ago keeps its chart, and is not called live", async (page) => {
  await using it = await serving(undefined, busyUntil(30 * 24 * 60));
  await it.reportAt(90);
  await page.goto(it.url);
  await page.locator("#notes", { hasText: "no line for 30 days" }).waitFor();
  assert.equal(await page.textContent("#state"), "silent");
  assert.equal(await page.locator('#chart i.s2:not([style*="height: 0%"])').count(), 90);
  await page.goto("about:blank");
});

Deno.test("posted lines are in the report, the visits and the alerts by the time of the answer", async () => {
  await using it = await serving();
  const errors = range(0, 10).map((second) => line({ client: "2001:db8::1", second, status: 500 })).join("");
  assert.deepEqual(await it.post(`${errors}\njunk`), [200, { lines: 11, requests: 10, rejected: 1 }]);
  assert.deepEqual(await it.post(gzipSync(line())), [200, { lines: 1, requests: 1, rejected: 0 }]);
  assert.partialDeepStrictEqual(await it.get("report"), { lines: 12, clients: 2, statuses: { 200: 1, 500: 10 } });
  assert.partialDeepStrictEqual(await it.get("alerts"), [{ errors: 10, from: "2025-10-10T13:55:36.000Z" }]);
  assert.partialDeepStrictEqual(await it.get("clients/2001:db8::1"), { requests: 10, bytes: 1000 });
  assert.equal((await it.get("clients/192.0.2.9")).status, 404);
  assert.equal(it.registry.size, 2);
  assert.equal((await it.post(gzipSync(line()).subarray(0, 30)))[0], 400);
});

Deno.test("the pages of other sites can neither post lines nor read under a name of their own", async () => {
  await using it = await serving();
  for (const origin of ["https://example.com", "null", "http://127.0.0.1:1"]) {
    assert.equal((await it.post(line(), { origin }))[0], 403, origin);
  }
  assert.equal((await it.post(line(), { origin: it.url }))[0], 200);
  assert.equal((await it.get("report")).lines, 1);

  const statusAs = (host: string) =>
    new Promise((resolve, reject) => {
      request(`${it.url}/api/v1/report`, { headers: { host }, agent: false }, (response) => {
        response.resume().socket.on("close", () => resolve(response.statusCode));
      }).on("error", reject).end();
    });
  assert.deepEqual([await statusAs("example.com"), await statusAs("localhost:8000")], [403, 200]);
});

browserTest("the page updates live, and text from the log stays text", async (page) => {
  await using it = await serving();
  await page.goto(it.url);
  await page.locator("#state", { hasText: "live" }).waitFor();
  assert.equal(await page.textContent("#requests"), "0");

  const path = "/<script>alert(1)</script><img/src=x>";
  append(it.files[0], line({ path, client: "<b>c</b>", status: 500 }).repeat(10));
  await page.locator("#alerts li").waitFor();
  await page.locator("#requests", { hasText: "10" }).waitFor();
  assert.equal(await page.textContent("#paths code"), path);
  await page.click("#top-clients button");
  await page.locator("#visit-facts", { hasText: "10 requests" }).waitFor();
  assert.equal(await page.textContent("#visit-client"), "<b>c</b>");
  assert.equal(await page.locator("body script, body img").count(), 0);
  await page.goto("about:blank");
});
