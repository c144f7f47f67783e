import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Child, denoRun } from "../support/child.ts";
import { eventually } from "../support/harness.ts";
import { startExample } from "./running_example.ts";

interface Post {
  readonly id: string;
  readonly attempt: number;
  readonly at: number;
}

/** The example in a folder of its own, and a receiver that answers each post with the status that `answer` returns. */
async function setUp(answer: (post: Post) => number | Response | Promise<number>, flags: string[] = []) {
  const cleanup = new AsyncDisposableStack();
  const folder = cleanup.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
  const posts: Post[] = [];
  const taken: string[] = [];
  const receiver = cleanup.use(Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const id = request.headers.get("idempotency-key")!;
    assert.deepEqual(await request.json(), { id });
    const post = { id, attempt: posts.filter((it) => it.id === id).length + 1, at: performance.now() };
    posts.push(post);
    const status = await answer(post);
    if (status === 200) taken.push(id);
    return status instanceof Response ? status : new Response(null, { status });
  }));
  const start = async () => {
    return cleanup.use(await startExample("webhooks", ["--port", "0", "--delay", "10", ...flags], folder));
  };
  let service = await start();
  const call = async (path: string, body?: unknown, id = "") => {
    const headers = { "content-type": "application/json", "idempotency-key": id };
    const init = body === undefined ? {} : { method: "POST", headers, body: JSON.stringify(body) };
    const response = await fetch(service.url + path, init);
    return { status: response.status, body: await response.json() };
  };
  const fateOf = async (id: string) => (await call(`/deliveries/${id}`)).body.fate;
  const url = `http://127.0.0.1:${receiver.addr.port}/`;
  return {
    folder,
    posts,
    taken,
    call,
    fateOf,
    /** An id is its customer's name, a dash and a number. */
    send: async (id: string) =>
      (await call("/deliveries", { customer: id.split("-")[0], url, body: { id } }, id)).status,
    reaches: (id: string, fate: string) => eventually(() => fateOf(id), (it) => it === fate),
    async restart(signal: Deno.Signal) {
      const code = await service.end(signal);
      service = await start();
      return code;
    },
    [Symbol.asyncDispose]: () => cleanup.disposeAsync(),
  };
}

const idsOf = (customer: string, count: number) => Array.from({ length: count }, (_, n) => `${customer}-${n}`);
const ofCustomer = (customer: string, ids: string[]) => ids.filter((id) => id.startsWith(customer));

Deno.test("each customer's deliveries arrive once and in order, and one that hangs holds up no other", async () => {
  const slow = Promise.withResolvers<number>();
  await using hooks = await setUp(({ id, attempt }) => {
    if (id === "slow-0") return slow.promise;
    return sleep(2, attempt <= Number(id.split("-")[1]) % 3 ? 503 : 200);
  });
  try {
    for (const id of idsOf("slow", 2)) assert.equal(await hooks.send(id), 202);
    await Promise.all(["ada", "bob"].map(async (customer) => {
      for (const id of idsOf(customer, 10).flatMap((id) => [id, id])) assert.equal(await hooks.send(id), 202);
      await hooks.reaches(`${customer}-9`, "done");
      assert.deepEqual(ofCustomer(customer, hooks.taken), idsOf(customer, 10));
    }));
    assert.deepEqual([await hooks.fateOf("slow-0"), await hooks.fateOf("slow-1")], ["running", "waiting"]);
  } finally {
    slow.resolve(200);
  }
  await hooks.reaches("slow-1", "done");
});

Deno.test("a delivery that keeps failing backs off, is listed after a restart, and can be sent again", async () => {
  let isDown = true;
  await using hooks = await setUp(({ id }) => id === "ada-0" && isDown ? 500 : 200);
  for (const id of idsOf("ada", 2)) await hooks.send(id);
  await hooks.reaches("ada-1", "done");
  assert.deepEqual(hooks.posts.map(({ id }) => id), [...Array(6).fill("ada-0"), "ada-1"]);
  // The fifth pause is 160 ms before jitter. A busy machine can only make it longer.
  assert(hooks.posts[5].at - hooks.posts[4].at > 60);

  assert.equal(await hooks.restart("SIGTERM"), 0);
  assert.equal(await hooks.fateOf("ada-0"), "dead");
  const { body: [letter, ...others] } = await hooks.call("/dead");
  assert.deepEqual([letter.id, letter.customer, letter.attempts, others], ["ada-0", "ada", 6, []]);
  assert.match(letter.reason, /HTTP 500/);
  assert.deepEqual((await hooks.call(`/dead?after=${letter.serial}`)).body, []);
  isDown = false;
  assert.deepEqual((await hooks.call("/dead/redrive", {})).body, { sent: 1 });
  await hooks.reaches("ada-0", "done");
  assert.deepEqual((await hooks.call("/dead")).body, []);
});

Deno.test("a full backlog is a 429, and bad input a 400", async () => {
  const held = Promise.withResolvers<number>();
  await using hooks = await setUp(() => held.promise, ["--backlog", "3"]);
  const statuses = [];
  try {
    for (const id of idsOf("ada", 6)) statuses.push(await hooks.send(id));
  } finally {
    held.resolve(200);
  }
  assert.deepEqual([statuses[2], statuses[5]], [202, 429]);
  assert.equal((await hooks.call("/deliveries/ada-5")).status, 404);
  await hooks.reaches("ada-2", "done");
  assert.equal(await hooks.send("ada-5"), 202);

  for (const body of [null, { customer: 7 }, { customer: "ada" }, { customer: "ada", url: "mailto:ada" }]) {
    assert.equal((await hooks.call("/deliveries", body)).status, 400);
  }
  assert.equal(await hooks.send(`ada-${"0".repeat(300)}`), 400);
  assert.equal((await hooks.call("/dead?after=-1")).status, 400);
});

Deno.test("what was accepted before a SIGKILL goes out after it, in order", async () => {
  const killed = Promise.withResolvers<number>();
  const inFlight = Promise.withResolvers<void>();
  await using hooks = await setUp(({ id, attempt }) => {
    if (id === "ada-5" && attempt === 1) inFlight.resolve();
    return id === "ada-5" && attempt === 1 ? killed.promise : sleep(5, id.endsWith("7") && attempt === 1 ? 503 : 200);
  });
  try {
    await Promise.all(["ada", "bob"].map(async (customer) => {
      for (const id of idsOf(customer, 20)) assert.equal(await hooks.send(id), 202);
    }));
    await inFlight.promise;
    await hooks.restart("SIGKILL");
  } finally {
    killed.resolve(500);
  }
  assert(Deno.statSync(`${hooks.folder}/webhooks.db`).isFile);
  for (const customer of ["ada", "bob"]) {
    await hooks.reaches(`${customer}-19`, "done");
    // A post whose end was not committed is made again.
    assert.deepEqual([...new Set(ofCustomer(customer, hooks.taken))], idsOf(customer, 20));
  }
  assert.equal(await hooks.send("ada-0"), 202);
  assert.equal(await hooks.fateOf("ada-0"), "done");
  assert.equal(hooks.posts.filter(({ id }) => id === "ada-0").length, 1);
});

Deno.test("a separate worker keeps to each customer's rate, and follows Retry-After", async () => {
  const later = () => new Response(null, { status: 429, headers: { "retry-after": "1" } });
  await using hooks = await setUp(({ id, attempt }) => id === "busy-0" && attempt === 1 ? later() : 200, [
    "--only",
    "web",
  ]);
  for (const id of [...idsOf("ada", 4), "busy-0"]) assert.equal(await hooks.send(id), 202);
  const command = denoRun(
    import.meta.resolve("../../examples/webhooks/main.ts"),
    "--only",
    "worker",
    "--rate",
    "3",
    "--delay",
    "1",
  );
  await using _worker = new Child(command, { cwd: hooks.folder });
  await Promise.all(["ada-3", "busy-0"].map((id) => hooks.reaches(id, "done")));
  const timesOf = (customer: string) => hooks.posts.filter(({ id }) => id.startsWith(customer)).map(({ at }) => at);
  const [ada, busy] = [timesOf("ada"), timesOf("busy")];
  assert(ada[3] - ada[0] > 500 && busy[1] - busy[0] > 990, `${ada} and ${busy}`);
});
