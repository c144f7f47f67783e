import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { chance } from "../../support/chance.ts";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { sized } from "../../support/size.ts";
import { type Instance, logIn, startHook, startInstance } from "./platform.ts";

Deno.test("without DATABASE_URL the example keeps its sessions in a file", async () => {
  await using stack = new AsyncDisposableStack();
  const disk = stack.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  let instance = stack.use(await startInstance({}, disk));
  const ada = await logIn("ada", () => instance);
  await ada.write();
  await instance.says(/ada wrote "ada-0"/);
  assert.equal(await instance.stop(), 0);

  instance = stack.use(await startInstance({}, disk));
  await ada.write();
  await instance.says(/ada wrote "ada-1"/);
  assert.doesNotMatch(instance.output, /ada-0/);
  const stranger = await fetch(`${instance.url}/notes`, { method: "POST", headers: { cookie: "session=made-up" } });
  await stranger.body?.cancel();
  assert.equal(stranger.status, 401);
});

Deno.test("on Deploy the example does not start without DATABASE_URL", async () => {
  await assert.rejects(startInstance({ DENO_DEPLOY: "1" }), /each instance on Deno Deploy.*DATABASE_URL/);
});

Deno.test("instances that are stopped as on Deploy lose no session and no note", { ignore: !hasPostgres }, async () => {
  const random = chance(7);
  let isHookDown = false;
  const refused = new Set<string>();
  await using database = await freshPostgres({ pooled: true });
  // Every tenth note needs a second attempt.
  await using hook = startHook((text) => {
    const isRefused = isHookDown || (text.endsWith("3") && !refused.has(text));
    if (isRefused) refused.add(text);
    return !isRefused;
  });
  await using stack = new AsyncDisposableStack();
  const start = async () =>
    stack.use(await startInstance({ DENO_DEPLOY: "1", DATABASE_URL: database.url, HOOK_URL: hook.url }));
  const instances: Instance[] = await Promise.all([start(), start()]);
  const pick = () => instances[Math.floor(random() * instances.length)];
  const users = await Promise.all(Array.from({ length: 12 }, (_, at) => logIn(`user${at}`, pick)));

  let isBusy = true;
  const traffic = Promise.all(users.map(async (user) => {
    while (isBusy) await user.write().then(() => sleep(100));
  }));
  const deploys = async () => {
    for (const stalls of sized([false, true], [false, false, true, false, false, false])) {
      const goal = hook.taken.length + 10 + 40 * random();
      await eventually(() => hook.taken.length >= goal || !isBusy);
      // Requests keep coming to the instance while it stops, which is harder on it than Deploy is.
      const stopped = pick();
      const ending = await stopped.stop({ stalls });
      instances.splice(instances.indexOf(stopped), 1);
      // On a loaded machine an instance that does not stall may run out of time too.
      assert(ending === "SIGKILL" || (ending === 0 && !stalls), stopped.output);
      instances.push(await start());
    }
  };
  const stopTraffic = () => isBusy = false;
  const outcomes = await Promise.allSettled([traffic.finally(stopTraffic), deploys().finally(stopTraffic)]);
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  const missing = () =>
    users.flatMap(({ notes }) => notes).filter((note) => !hook.taken.some(({ text }) => text === note));
  await eventually(missing, (notes) => notes.length === 0);

  // The last instances stop with work left. The next gets no request, and lives only until its cron job returns.
  isHookDown = true;
  await Promise.all(users.map((user) => user.write()));
  await Promise.all(instances.map((instance) => instance.stop()));
  assert.equal(missing().length, users.length);
  isHookDown = false;
  const woken = await start();
  await woken.runCron();
  assert.deepEqual(missing(), []);
  await woken.stop();

  for (const { user, notes } of users) {
    const taken = hook.taken.filter((note) => note.user === user);
    assert.deepEqual([...new Set(taken.map(({ text }) => text))], notes);
    assert.equal(new Set(taken.map(({ key }) => key)).size, notes.length);
  }
  assert(refused.size > sized(0, users.length));
});
