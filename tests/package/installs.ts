// deno task installs
//
// Installs the last commit in each way that a user can, in folders outside the checkout, and runs services, a
// workflow and the command line on it.
import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { output, root } from "../../scripts/packed.ts";
import { freshPostgres } from "../support/postgres.ts";
import npm from "../../package.json" with { type: "json" };

const scratch = await Deno.makeTempDir({ prefix: "tidewell-installs-" });
const clone = `${scratch}/tidewell`;
const deno = Deno.execPath();
/** A Node that has SQLite. */
const NODE_22 = Deno.env.get("TIDEWELL_NODE_22");
assert(NODE_22 || !Deno.env.has("CI"), "CI must set TIDEWELL_NODE_22");
const testOnly = Object.keys(npm.devDependencies);

function project(name: string, manifest: string): Deno.CommandOptions & { cwd: string } {
  const cwd = `${scratch}/${name}`;
  mkdirSync(cwd);
  for (const file of ["service.ts", "async_service.ts", "stored_service.ts", "workflow.ts", "doubler.mjs"]) {
    copyFileSync(new URL(file, import.meta.url), `${cwd}/${file}`);
  }
  writeFileSync(`${cwd}/${manifest}`, manifest === "package.json" ? '{ "type": "module" }' : "{}");
  return { cwd };
}

function checkRun(printed: string, runtime: "Deno" | "Node", way: string): void {
  assert(printed.startsWith("{"), `the service printed ${printed.slice(0, 2000)}`);
  const { handler, page, graph, served, worker, loaded } = JSON.parse(printed);
  assert.deepEqual(JSON.parse(handler), { name: "ada", visits: 1, counts: { tick: 1 } });
  assert.match(page, /<!doctype html>[^]*<script/i);
  assert.match(graph, /"counter"/);
  assert.deepEqual(loaded, ["function", "function"]);
  if (runtime === "Deno") assert.deepEqual([JSON.parse(served).visits, worker], [2, 42]);
  else for (const message of [served, worker]) assert.match(message, /needs? Deno/);
  console.log(`${way}: runs on ${runtime}`);
}

function checkAsyncRun(printed: string, runtime: "Deno" | "Node"): void {
  const denoOnly = runtime === "Deno" ? ["worker: 42", "stored: 1", "stored: 2"] : [];
  const expected = ["handler: ada 1", "postgres://db/shop?schema=tidewell", ...denoOnly, "released"];
  assert.deepEqual(printed.trim().split("\n"), expected);
}

async function runOnDeno(at: Deno.CommandOptions, way: string): Promise<void> {
  checkRun(await output(deno, ["run", "--check", "--allow-net", "--allow-read", "service.ts"], at), "Deno", way);
  const permissions = ["--allow-read", "--allow-write=."];
  checkAsyncRun(await output(deno, ["run", "--check", ...permissions, "async_service.ts"], at), "Deno");
  const cli = way === "link" ? "@tidewell/core/cli" : "node_modules/.bin/tidewell";
  await runWorkflow([deno, "run", "-A", "workflow.ts"], [deno, "run", "-A", cli], "deno.db", at);
}

/** A run begins in one process, the command line wakes it, and it ends in another. */
async function runWorkflow(service: string[], cli: string[], store: string, at: Deno.CommandOptions): Promise<void> {
  const run = async ([program, ...args]: string[], ...more: string[]) => await output(program, [...args, ...more], at);
  await run(service, store, "begin");
  assert.match(await run(cli, "show", "checkout", "17", "--store", store), /^Waits for +the sleep "cool off"$/m);
  assert.match(await run(cli, "retry", "checkout", "17", "--yes", "--store", store), /^Ran 1 event now/);
  // A backlog that had waited for `main` to return would have left a warning.
  assert.equal((await run(service, store, "end")).trim(), "charged in begin");
}

async function throughNpm(way: string, source: string): Promise<void> {
  const at = project(way, "package.json");
  await output("npm", ["install", source, "effect@4.2"], at);
  const installed = (await output("npm", ["ls", "--all", "--parseable"], at)).trim().split("\n");
  const names = installed.map((path) => path.split("node_modules/").at(-1)!);
  assert.deepEqual(names.filter((name) => name === "effect" || testOnly.includes(name)), ["effect"]);
  const shipped = readdirSync(`${at.cwd}/node_modules/@tidewell/core`, { recursive: true, encoding: "utf8" });
  assert.deepEqual(shipped.filter((file) => /(^|\/)(tests|examples|scripts)(\/|$)/.test(file)), []);
  await runOnDeno(at, way);

  const programs = ["service.ts", "async_service.ts", "stored_service.ts", "workflow.ts"];
  // The compiler checks the declarations as a Node project sees them, and writes the JavaScript.
  await output("npm", ["install", "--save-dev", "typescript@6", "@types/node@20"], at);
  await output(
    "npx",
    ["tsc", "--strict", "--skipLibCheck", "--module", "nodenext", "--types", "node", ...programs],
    at,
  );
  checkRun(await output("node", ["service.js"], at), "Node", way);
  checkAsyncRun(await output("node", ["async_service.js"], at), "Node");
  await using database = await freshPostgres();
  await runStored("node", database.url, at);
  await runWorkflow(["node", "workflow.js"], ["npx", "tidewell"], database.url, at);
  if (NODE_22) await runStored(NODE_22, "stored.db", at);
}

async function runStored(node: string, store: string, at: Deno.CommandOptions): Promise<void> {
  for (const run of [1, 2]) {
    const printed = await output(node, ["stored_service.js", store], at);
    assert.deepEqual(JSON.parse(printed), { visits: run, ended: ["cart"], sent: run, dead: run });
  }
  console.log(`${store.split(":")[0]}: runs on Node ${(await output(node, ["--version"])).trim()}`);
}

async function throughLink(): Promise<void> {
  const at = project("link", "deno.json");
  await output(deno, ["link", clone], at);
  await output(deno, ["add", "npm:effect@4.2"], at);
  await runOnDeno(at, "link");
  const locked = Object.keys(JSON.parse(await Deno.readTextFile(`${at.cwd}/deno.lock`)).npm);
  const names = locked.map((entry) => entry.replace(/(.)@.*/, "$1"));
  assert.deepEqual(names.filter((name) => name === "effect" || testOnly.includes(name)), ["effect"]);
}

try {
  await output("git", ["clone", "--quiet", root, clone]);
  await throughLink();
  await throughNpm("git", `git+${pathToFileURL(clone)}`);
  await output("npm", ["pack", "--pack-destination", scratch], { cwd: clone });
  await throughNpm("tarball", `${scratch}/tidewell-core-${npm.version}.tgz`);
} finally {
  await Deno.remove(scratch, { recursive: true });
}
