// Runs the example as Deploy does, with a `Deno.cron` that only the platform calls. Here the call is a SIGUSR2.
import assert from "node:assert/strict";

const jobs: Array<() => unknown> = [];
let isLoaded = false;
const cron = (name: string, schedule: string, job: () => unknown) => {
  assert(!isLoaded, "Deploy finds only the jobs that are made at the top level");
  assert.match(`${name}|${schedule}`, /^[\w -]{1,64}\|\S+( \S+){4}$/);
  jobs.push(job);
};
Object.defineProperty(Deno, "cron", { value: cron });
Deno.addSignalListener("SIGUSR2", async () => {
  await Promise.all(jobs.map((job) => job()));
  console.log(`Ran ${jobs.length} cron job`);
});

await import("../../../examples/deploy/main.ts");
isLoaded = true;
