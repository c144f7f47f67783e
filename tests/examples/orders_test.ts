import assert from "node:assert/strict";
import { testNetwork } from "@tidewell/core/cells/testing";
import { type Services, startCheckout } from "../../examples/orders/checkout.ts";
import { Child, denoRun } from "../support/child.ts";
import { startExample } from "./running_example.ts";

const pages = Array.from({ length: 20 }, (_, n) => `p${n}`);

Deno.test("an order that nobody approves in three days is refunded, once, through crashes", async () => {
  const calls: string[] = [];
  const services: Services = {
    charge: (cents) => Promise.resolve(`payment ${calls.push(`charge ${cents}`)}`),
    refund: (payment) => Promise.resolve(void calls.push(`refund ${payment}`)),
    convert: (page) => Promise.resolve(`${page}.pdf`),
  };
  await using net = await testNetwork((env, store) => startCheckout(env, store, services));
  for (const [id, cents] of [["late", 1], ["approved", 2]] as const) {
    await net.env.emit("checkout", "order", { cents, pages }, { id });
    await net.advance("1 day");
    await net.crash();
  }
  await net.env.notify("checkout", "approved", "approval", { by: "ada" });
  await net.advance("1 day");
  await assert.rejects(net.env.resultOf("checkout", "late"), /Nobody approved it/);
  assert.deepEqual(calls, ["charge 1", "charge 2", "refund payment 1"]);
  assert.equal((await net.env.listEvents("checkout", { state: "dead" })).length, 1);
});

Deno.test("a web process takes an order and streams its progress, while workers are killed", async () => {
  await using stack = new AsyncDisposableStack();
  const folder = stack.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
  const web = stack.use(await startExample("orders", ["--port", "0", "--only", "web"], folder));
  const worker = () =>
    stack.use(
      new Child(denoRun(import.meta.resolve("../../examples/orders/main.ts"), "--only", "worker"), { cwd: folder }),
    );
  async function call(method: string, path: string, body?: unknown) {
    const init = { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    const response = await fetch(`${web.url}/orders/${path}`, init);
    await response.body?.cancel();
    return response.status;
  }

  const order = { cents: 5, pages };
  assert.deepEqual([await call("PUT", "17", order), await call("PUT", "17", order), await call("PUT", "18", {})], [
    202,
    200,
    400,
  ]);
  assert.deepEqual([await call("POST", "18/approval", { by: "ada" }), await call("GET", "18/progress")], [404, 404]);
  const first = worker();
  let text = "";
  for await (const chunk of (await fetch(`${web.url}/orders/17/progress`)).body!.pipeThrough(new TextDecoderStream())) {
    text += chunk;
    if (first.isOver || !text.includes('"page p0"')) continue;
    await first.end("SIGKILL");
    assert.equal(await call("POST", "17/approval", { by: "ada" }), 202);
    worker();
  }
  const { state, result } = JSON.parse(text.split("data: ").at(-1)!);
  assert.deepEqual([state, result], ["done", { files: pages.map((page) => `${page}.pdf`), approvedBy: "ada" }]);
});
