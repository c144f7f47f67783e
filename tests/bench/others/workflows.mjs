// The peers' workflows of five steps, on Node. For each number on its input it makes so many runs, and prints their time.
import assert from "node:assert/strict";
import { Agent, request } from "node:http";
import { createServer } from "node:http2";
import process from "node:process";
import { createInterface } from "node:readline";

const [peer, place, admin] = process.argv.slice(2);
// They are installed beside a copy of this file.
const load = (name) => import(name);

async function fiveSteps(n, step) {
  for (let index = 0; index < 5; index++) n = await step(`step ${index}`, () => Promise.resolve(n + 1));
  return n;
}

const PEERS = {
  async restate() {
    const restate = await load("@restatedev/restate-sdk");
    // A plain service is quicker than its `workflow`, and as durable.
    const handlers = { run: (context, n) => fiveSteps(n, (name, work) => context.run(name, work)) };
    const server = createServer(
      restate.createEndpointHandler({ services: [restate.service({ name: "flow", handlers })], logger() {} }),
    );
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const options = {
      method: "POST",
      agent: new Agent({ keepAlive: true }),
      headers: { "content-type": "application/json" },
    };
    const post = (url, body) =>
      new Promise((resolve, reject) => {
        request(url, options, async (response) => resolve(JSON.parse((await response.toArray()).join(""))))
          .on("error", reject).end(JSON.stringify(body));
      });
    const isReady = async () =>
      (await post(`${admin}/deployments`, { uri: `http://127.0.0.1:${server.address().port}` })).id &&
      await post(`${place}/flow/run`, 0) === 5;
    while (!await isReady().catch(() => false)) await new Promise((resolve) => setTimeout(resolve, 200));
    return (n) => post(`${place}/flow/run`, n);
  },
  async openworkflow() {
    const [{ OpenWorkflow }, { BackendSqlite }] = await Promise.all(["openworkflow", "openworkflow/sqlite"].map(load));
    const backend = BackendSqlite.connect(place);
    assert.equal(backend.db.prepare("PRAGMA synchronous").get().synchronous, 2);
    const client = new OpenWorkflow({ backend });
    const flow = client.defineWorkflow(
      { name: "flow" },
      ({ input, step }) => fiveSteps(input, (name, work) => step.run({ name }, work)),
    );
    // It would poll for each result once a second. Here the caller hears of the commit at once.
    const waiting = new Map();
    const complete = backend.completeWorkflowRun.bind(backend);
    backend.completeWorkflowRun = async (given) => {
      const run = await complete(given);
      waiting.get(run.input)(run.output);
      return run;
    };
    // Its own loop would sleep whenever it has found nothing.
    const worker = client.newWorker({ concurrency: 64 });
    let open = 0;
    const work = async () => {
      for (; open > 0; await new Promise((resolve) => setTimeout(resolve))) await worker.tick();
    };
    return (n) => {
      const result = new Promise((resolve) => waiting.set(n, resolve));
      flow.run(n);
      if (open++ === 0) work();
      return result.finally(() => open--);
    };
  },
  async dbos() {
    const { DBOS } = await load("@dbos-inc/dbos-sdk");
    const flow = DBOS.registerWorkflow((n) => fiveSteps(n, (name, work) => DBOS.runStep(work, { name })), {
      name: "flow",
    });
    DBOS.setConfig({
      name: "bench",
      systemDatabaseUrl: place,
      systemDatabasePoolSize: 20,
      logLevel: "error",
      runAdminServer: false,
    });
    await DBOS.launch();
    return flow;
  },
};

const run = await PEERS[peer]();
for await (const line of createInterface(process.stdin)) {
  const began = performance.now();
  let next = 0;
  await Promise.all(Array.from({ length: 64 }, async () => {
    for (let n; (n = next++) < Number(line);) assert.equal(await run(n), n + 5);
  }));
  console.log(`took ${performance.now() - began}`);
}
process.exit();
