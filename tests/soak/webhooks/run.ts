// Puts the webhook service under steady load on loopback, and checks its counts, its heap and its file.
//
// In the first third of the time and in the last sixth, its process is killed or replaced again and again. In between, one process
// lives on while its parts are restarted, since a kill would hide a leak.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import type { CellSnapshot } from "@tidewell/core";
import { chance } from "../../support/chance.ts";
import { Customer, startReceiver } from "./receiver.ts";
import type { Account } from "./service.ts";
import { ServiceProcess } from "./service_process.ts";

const seconds = Number(Deno.args[0]);
/** Deliveries a second. A short run is faster, so that it has enough of them to judge. */
const rate = Math.max(64, 6000 / seconds);
/** Few enough that the service is forgetting old ids before its file is first measured. */
const remembered = Math.ceil(rate * seconds / 8);
/** The mean milliseconds between two faults. */
const faultEvery = Math.min(10_000, seconds * 50);
const SAMPLES = 12;
/** What compiled code, and a backlog that happens to be longer, may add in bytes. A short run is still warming up. */
const ALLOWANCE = { heap: seconds < 600 ? 2_000_000 : 1_000_000, file: 256 * 1024 };

await using cleanup = new AsyncDisposableStack();
const folder = cleanup.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
const file = `${folder}/webhooks.db`;
const customers = Array.from({ length: 32 }, (_, index) => new Customer(`c${index}`));
const receiver = startReceiver(customers);
const service = cleanup.use(new ServiceProcess([file, String(remembered)]));
const random = chance(5);
const faults = { SIGKILL: 0, SIGTERM: 0, deploy: 0, environment: 0, fuse: 0, server: 0 };
await service.start();
const began = performance.now();
/** The share of the time that has passed. */
const progress = () => (performance.now() - began) / 1000 / seconds;

async function send(customer: Customer, index: number): Promise<void> {
  while (progress() < 1) {
    const pause = sleep(random() * 2000 * customers.length / rate);
    const n = customer.accepted + 1;
    // The file keeps the size of its longest backlog, which must not depend on how busy the machine is.
    while (n - customer.tried > 16 && progress() < 1) await sleep(25);
    const headers = { "content-type": "application/json", "idempotency-key": `${customer.name}-${n}` };
    const body = JSON.stringify({ customer: customer.name, url: receiver.url, body: { index, n } });
    const post = () => service.call("api", "/deliveries", { method: "POST", headers, body });
    await post();
    customer.accepted = n;
    if (random() < 0.03) await post();
    await pause;
  }
}

/** Sends every other dead letter once more and drops the rest. Returns how many it found. */
async function clearDeadLetters(): Promise<number> {
  const letters = await service.call("api", "/dead");
  for (const { id, body: { index, n }, attempts, reason } of letters) {
    const { redriven, dropped, refusals } = customers[index];
    assert(attempts >= 6 && refusals.has(n), `${id} was given up after ${attempts} attempts: ${reason}`);
    assert(!dropped.has(n), `${id} was dropped, and is back`);
    const isRedriven = n % 2 === 0 && !redriven.has(n);
    (isRedriven ? redriven : dropped).add(n);
    await service.call("control", `/${isRedriven ? "redrive" : "drop"}/${id}`);
  }
  return letters.length;
}

async function tendDeadLetters(): Promise<void> {
  for (; progress() < 1; await sleep(1000)) await clearDeadLetters();
}

async function causeFaults(kinds: Array<keyof typeof faults>, until: number): Promise<void> {
  for (let turn = 0; turn < kinds.length || progress() < until; turn++) {
    await sleep(faultEvery * (0.5 + random()));
    const kind = kinds[turn % kinds.length];
    faults[kind]++;
    if (kind === "SIGKILL" || kind === "SIGTERM") {
      assert.equal(await service.end(kind), kind === "SIGTERM" ? 0 : kind);
      await service.start();
    } else if (kind === "deploy") {
      await service.deploy();
    } else {
      await service.restartPart(kind);
    }
  }
}

/** The log is gone while the environment restarts. */
const sizeOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.size ?? 0;
const megabytes = (bytes: number) => (bytes / 1e6).toFixed(2);
const total = (count: (customer: Customer) => number) => customers.reduce((sum, it) => sum + count(it), 0);

async function sampleUntil(end: number) {
  const samples: Array<{ heap: number; file: number }> = [];
  while (samples.length < SAMPLES) {
    await sleep(Math.max(0, (end - progress()) / (SAMPLES - samples.length) * seconds * 1000));
    const { heap, resident } = await service.call("control", "/memory");
    const sizes = { heap, resident, file: sizeOf(file), log: sizeOf(`${file}-wal`) };
    const figures = Object.entries(sizes).map(([name, bytes]) => `${name} ${megabytes(bytes)} MB`).join(", ");
    console.log(`${Math.round(progress() * seconds)} s: ${total((it) => it.accepted)} accepted, ${figures}`);
    samples.push(sizes);
  }
  return samples;
}

async function disturb() {
  await causeFaults(["SIGKILL", "deploy", "SIGTERM", "SIGKILL"], 1 / 3);
  const [samples] = await Promise.all([sampleUntil(5 / 6), causeFaults(["environment", "server", "fuse"], 5 / 6)]);
  await causeFaults(["SIGKILL", "deploy"], 1);
  return samples;
}

/** Waits until the service has nothing left to do. */
async function quiet(): Promise<CellSnapshot[]> {
  for (const due = performance.now() + 120_000;; await sleep(100)) {
    const found = await clearDeadLetters();
    const cells: CellSnapshot[] = await service.call("control", "/cells");
    const hooks = cells.find(({ id }) => id === "hooks")!;
    if (found + hooks.stored!.deadLetters === 0 && cells.every((it) => it.pending + (it.suspended ?? 0) === 0)) {
      return cells;
    }
    assert(performance.now() < due, `work is left: ${JSON.stringify(cells)}`);
  }
}

async function checkAccount({ name, accepted, arrived, dropped }: Customer): Promise<void> {
  const done = Array.from({ length: accepted }, (_, index) => index + 1).filter((n) => !dropped.has(n));
  assert.deepEqual(done.filter((n) => !arrived.has(n)), [], `deliveries of ${name} are lost`);
  const expected: Account = { count: done.length, sum: done.reduce((sum, n) => sum + n, 0) };
  assert.deepEqual(await service.call("control", `/accounts/${name}`), expected);
}

function checkTables(): void {
  const database = cleanup.adopt(new DatabaseSync(file, { readOnly: true }), (it) => it.close());
  const rows = (table: string) => Number(database.prepare(`SELECT count(*) AS n FROM tidewell_${table}`).get()!.n);
  assert.equal(database.prepare("PRAGMA integrity_check").get()!.integrity_check, "ok");
  assert.deepEqual(["events WHERE state <> 'done'", "inbox", "outbox", "history"].map(rows), [0, 0, 0, 0]);
  assert.equal(rows("states"), customers.length);
  assert(rows("events") < 2 * remembered, `${rows("events")} ids are kept, for a limit of ${remembered}`);
}

try {
  const [samples] = await Promise.all([disturb(), tendDeadLetters(), ...customers.map(send)]);
  await quiet();
  const counts = {
    accepted: total((it) => it.accepted),
    arrived: total((it) => it.arrived.size),
    redriven: total((it) => it.redriven.size),
    dropped: total((it) => it.dropped.size),
  };
  console.log({ ...counts, receiver: receiver.seen, faults });
  assert(counts.redriven > 0 && counts.dropped > 0 && receiver.seen.hung > 0);
  assert.deepEqual(receiver.seen.outOfOrder, []);
  for (const customer of customers) await checkAccount(customer);
  assert.equal(await service.end("SIGTERM"), 0);
  checkTables();

  // Each sample also holds the deliveries that are under way, so the lowest of each third is what is kept.
  const heaps = samples.map(({ heap }) => heap);
  const grown = {
    heap: Math.min(...heaps.slice(-4)) - Math.min(...heaps.slice(4, 8)),
    file: sizeOf(file) - samples[3].file,
  };
  assert(grown.heap < ALLOWANCE.heap, `the heap grew by ${grown.heap} bytes`);
  assert(grown.file < ALLOWANCE.file + samples[3].file / 20, `the file grew by ${grown.file} bytes`);
  console.log(
    `The webhook soak of ${seconds} s passed. The heap grew by ${grown.heap} bytes, the file by ${grown.file}.`,
  );
} catch (error) {
  console.error(`The service's last lines:\n${service.log}`);
  throw error;
}
