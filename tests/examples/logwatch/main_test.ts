import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import * as Effect from "effect/Effect";
import { eventually, until } from "../../support/harness.ts";
import { append, line, numbered, range, tempFolder } from "./lines.ts";

const root = new URL("../../../", import.meta.url);
/** The start task's own words, so that its permissions are tested too. */
const task: string[] = JSON.parse(Deno.readTextFileSync(new URL("deno.json", root))).tasks.start.split(" ").slice(1);

const spawn = (args: string[]) =>
  new Deno.Command(Deno.execPath(), {
    args: [...task, ...args],
    cwd: root,
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();

async function run(args: string[], input: Uint8Array = new Uint8Array()) {
  const child = spawn(args);
  const [{ code, stdout, stderr }] = await Promise.all([
    child.output(),
    ReadableStream.from(input.length > 0 ? [input] : []).pipeTo(child.stdin),
  ]);
  return { code, stdout: Buffer.from(stdout).toString(), stderr: Buffer.from(stderr).toString() };
}

Deno.test("a report covers files and standard input, and no text from a log drives the terminal", async () => {
  using folder = tempFolder();
  append(folder.log, `${line({ path: "/\x9b\u202e?q" })}\n\x1b[2Jjunk\n${"x".repeat(70_000)}\n${"junk\n".repeat(50)}`);
  append(`${folder.log}.1`, "");
  const input = gzipSync(line({ client: "::1", status: 404, size: 5 }).repeat(2));
  const { code, stdout, stderr } = await run(["--report", folder.log, "-", folder.log, `${folder.log}.1`], input);
  assert.equal(code, 0, stderr);
  assert.deepEqual(JSON.parse(stdout), {
    lines: 55,
    requests: 3,
    rejected: 52,
    bytes: 110,
    clients: 2,
    statuses: { 200: 1, 404: 2 },
    topPaths: [{ path: "/", count: 2 }, { path: "/\x9b\u202e", count: 1 }],
    topClients: [{ client: "::1", count: 2 }, { client: "192.0.2.1", count: 1 }],
    alerts: 0,
    notes: [],
  });
  assert.match(
    stderr,
    /line 3 rejected, it does not begin.*\\u001b\[2Jjunk\n.*line 4 rejected, it is longer than 64 KiB/,
  );
  assert.equal(stderr.trim().split("\n").length, 6);
  assert.doesNotMatch(stdout + stderr, /[^\n -~]/);
});

Deno.test("a cut-off gzip gives the report so far, a note and a failure", async () => {
  const { code, stdout, stderr } = await run(["--report", "-"], gzipSync(numbered(0, 2000)).subarray(0, 3000));
  const { requests, rejected, notes } = JSON.parse(stdout);
  assert.deepEqual([code, requests > 0, rejected], [1, true, 0]);
  for (const text of [notes[0], stderr]) assert.match(text, /standard input: the gzip data is cut off/);
});

Deno.test("a slip on the command line gets a plain message and a failure", async () => {
  using folder = tempFolder();
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  append(folder.log, '{"level":"info"}\n');
  Deno.writeFileSync(`${folder.log}.zst`, Uint8Array.of(0x28, 0xb5, 0x2f, 0xfd, 0x04, 0x58, 0x0a));
  const cases: [string[], number, RegExp][] = [
    [["--report", `${folder.log}.zst`], 1, /access\.log\.zst: it is compressed with zstd/],
    [["--port", "0", `${folder.log}.zst`], 1, /compressed with zstd[^]*no readable line/],
    [["--report", `${folder.log}.9`], 1, /access\.log\.9: there is no such file/],
    [["--port", "0", folder.path], 1, /it is a folder/],
    [["--report", folder.log], 1, /no readable line in .*access\.log\. Expected the Common or Combined/],
    [["--port", "0", folder.log], 1, /no readable line/],
    [["--report", "-"], 1, /no readable line in standard input/],
    [["--port", "0", "--state", folder.log], 1, /access\.log.*not a SQLite database/],
    [["--report", "--state", "state.db", "-"], 2, /takes no --state/],
    [["--report"], 2, /--report needs a file/],
    [["--prot", "1"], 2, /Unknown option '--prot'\. See --help/],
    [["--port", "http"], 2, /--port must be from 0 to 65535/],
    [["--port", String(taken.addr.port)], 1, /is in use\. Choose another with --port/],
  ];
  for (const [args, expected, message] of cases) {
    const { code, stderr } = await run(args);
    assert.equal(code, expected, stderr);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /^\s+at /m);
  }
});

Deno.test("--help prints the usage", async () => {
  const { code, stdout } = await run(["--help"]);
  assert.equal(code, 0);
  assert.match(stdout, /--report FILE[^]*--host NAME/);
});

async function readUntil(reader: ReadableStreamDefaultReader<Uint8Array>, pattern: RegExp) {
  for (let text = "";;) {
    const { value } = await reader.read();
    assert(value, `it ended before ${pattern}: ${text}`);
    const match = pattern.exec(text += Buffer.from(value).toString());
    if (match) return match[0];
  }
}

Deno.test("it prints the address of its inspector, which knows its cells and visits", async () => {
  await using child = spawn(["--port", "0"]);
  const output = child.stderr.getReader();
  const url = await readUntil(output, /http:\S+\/inspector\?token=\S{36}/);
  const { environments, scenes } = await (await fetch(url.replace("?", "/snapshot.json?"))).json();
  assert.deepEqual([environments[0].id, scenes[0].name], ["traffic", "visits"]);
  await Promise.all([output.cancel(), child.stdout.cancel(), child.stdin.close()]);
});

Deno.test("an alert goes to standard error once, as text", async () => {
  using folder = tempFolder();
  append(
    folder.log,
    line({ status: 500, path: "/\x1b[2J" }).repeat(30) + line({ status: 500, second: 600 }).repeat(10),
  );
  await using child = spawn(["--port", "0", folder.log]);
  const errors = child.stderr.getReader();
  const text = (await readUntil(errors, /[^]*T14:05:36.*\n/)).replace(/^The inspector is at .*\n/m, "");
  assert.deepEqual(text.replaceAll(folder.log, "LOG").trim().split("\n"), [
    "logwatch: ALERT LOG: 10 server errors within a minute from 2025-10-10T13:55:36.000Z, the first at /\\u001b[2J",
    "logwatch: ALERT LOG: 10 server errors within a minute from 2025-10-10T14:05:36.000Z, the first at /",
  ]);
  await Promise.all([errors.cancel(), child.stdout.cancel(), child.stdin.close()]);
});

for (const [source, args] of Object.entries({ "generated traffic": [], "a pipe that stays open": ["-"] })) {
  Deno.test(`SIGTERM ends an open event stream, and then the process with code 0: ${source}`, async () => {
    await using child = spawn(["--port", "0", ...args]);
    const input = child.stdin.getWriter();
    await input.write(Buffer.from(line()));
    const output = child.stdout.getReader();
    const url = await readUntil(output, /http:\/\/127\.0\.0\.1:\d+\//);
    const events = (await fetch(`${url}api/v1/events`)).body!.getReader();
    await readUntil(events, /"requests":[1-9]/);
    child.kill("SIGTERM");
    // A stream that was cut off, rather than ended, would reject here.
    while (!(await events.read()).done);
    assert.equal((await child.status).code, 0);
    assert.equal(
      (await new Response(child.stderr).text()).replace(/^(?:logwatch: ALERT|The inspector is at) .*\n/gm, ""),
      "",
    );
    await output.cancel();
    await input.close().catch(() => {});
  });
}

/** Starts the service on a state file, and gives a way to wait for its figures. */
async function withState(folder: { path: string; log: string }) {
  const child = spawn(["--port", "0", "--state", `${folder.path}/state.db`, folder.log]);
  const output = child.stdout.getReader();
  const url = await readUntil(output, /http:\/\/127\.0\.0\.1:\d+\//);
  const report = Effect.promise(async () => await (await fetch(`${url}api/v1/report`)).json());
  return {
    url,
    reportAt: (lines: number) => Effect.runPromise(until(report, (figures) => figures.lines >= lines)),
    async since() {
      const events = (await fetch(`${url}api/v1/events`)).body!.getReader();
      const since = await readUntil(events, /"since":\d+,/);
      await events.cancel();
      return since;
    },
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await Promise.all([child.status, output.cancel(), child.stderr.cancel(), child.stdin.close()]);
    },
  };
}

Deno.test("with --state, kills and rotations leave the figures of one clean reading", async () => {
  using folder = tempFolder();
  const lines = range(0, 9000).map((at) => {
    const status = at % 1500 >= 1495 || at % 1500 < 5 ? 500 : 200;
    return at % 700 === 1
      ? "junk\n"
      : line({ second: at, size: at, status, path: `/${at % 37}`, client: `c${at % 101}` });
  });
  const write = (from: number, to: number) => append(folder.log, lines.slice(from, to).join(""));
  let since: string;
  write(0, 3000);
  {
    // Five errors of a burst have been seen at this kill.
    await using first = await withState(folder);
    await first.reportAt(3000);
    since = await first.since();
  }
  write(3000, 6000);
  Deno.renameSync(folder.log, `${folder.log}.1`);
  write(6000, 7500);
  {
    await using midway = await withState(folder);
    await midway.reportAt(3001);
  }
  Deno.writeFileSync(`${folder.log}.2.gz`, gzipSync(Deno.readFileSync(`${folder.log}.1`)));
  Deno.renameSync(folder.log, `${folder.log}.1`);
  write(7500, 9000);

  append(`${folder.path}/clean.log`, lines.join(""));
  const clean = JSON.parse((await run(["--report", `${folder.path}/clean.log`])).stdout);
  assert.deepEqual([clean.lines, clean.alerts], [9000, 5]);
  await using last = await withState(folder);
  // The rankings are counted in cells of their own, which may be behind.
  await eventually(() => last.reportAt(9000), (report) => isDeepStrictEqual(report, clean));
  assert.deepEqual([await last.reportAt(9000), await last.since()], [clean, since]);

  const second = await run(["--port", "0", "--state", `${folder.path}/state.db`, folder.log]);
  assert.equal(second.code, 1);
  assert.match(second.stderr, /^logwatch: .*state\.db.*\n$/);
});
