import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as Schedule from "effect/Schedule";
import { Httpx, open, Scene, Sentinel } from "@tidewell/core";
import { inspector } from "@tidewell/core/httpx/inspector";
import { browserTest } from "../../support/browser.ts";
import { jammed, LOCAL, MARKUP, pass, token } from "./parts.ts";

async function shop(customers = 0) {
  const start = Effect.gen(function* () {
    const root = yield* Sentinel.start({ name: "shop", recover: Schedule.spaced("1 hour") });
    const [env, carts] = [yield* jammed(), yield* Scene.registry()];
    for (let n = 0; n < customers; n++) yield* env.subscribe("after", yield* env.startCell(`customer-${n}`, pass));
    const router = inspector(root, {
      token,
      interval: 100,
      stuckAfter: "1 hour",
      payloads: true,
      sceneValues: true,
      registries: { carts },
    });
    const server = yield* Httpx.serve(Httpx.routes({ "/:tenant/ops": router }), LOCAL);
    yield* root.observe(env, server);
    return { root, env, carts, server, url: `${server.url}/a%20b/ops` };
  });
  const app = await open(start, { layer: Logger.layer([]) });
  return { ...app.value, run: app.run, [Symbol.asyncDispose]: app.close };
}

browserTest("a crash appears without a reload, the slow cell is marked, and markup stays text", async (page) => {
  await using app = await shop();
  const requested = new Set<string>();
  let loads = 0;
  page.on("request", (request) => requested.add(request.url().split("?")[0]));
  page.on("load", () => loads++);
  const loop = await app.run(app.root.spawn("rates", Effect.never));
  await page.goto(`${app.url}?token=${token}`);
  const row = page.locator("#tree tr", { hasText: "rates" });
  await row.getByText("running").waitFor();
  assert.deepEqual(await page.locator(".node.bottleneck .id").allTextContents(), ["slow"]);
  assert.deepEqual(await page.locator(".node.held .id").allTextContents(), ["source", "middle"]);
  assert.match(await page.innerText("#findings"), /Bottleneck\s+slow has 4 of 4 events waiting/);

  await app.run(loop.kill(new Error(MARKUP)));
  await row.getByText("next try in 60 min").waitFor();
  assert((await row.innerText()).includes(`Error: ${MARKUP}`));

  await app.run(Effect.gen(function* () {
    const details = () => ({ [MARKUP]: [{ [MARKUP]: MARKUP }] });
    yield* app.env.startCell(MARKUP, { process: () => Promise.reject(new Error(MARKUP)), details });
    yield* app.env.emit(MARKUP, MARKUP, MARKUP);
    yield* (yield* app.carts.get("anne")).store(MARKUP, 1);
  }));
  await page.locator("#cells").getByRole("link", { name: MARKUP, exact: true }).click();
  for (const section of ["#focus td", "#letters", "#failures", "#scenes", "#graph"]) {
    await page.locator(section, { hasText: MARKUP }).waitFor();
  }
  assert.deepEqual([await page.locator("img").count(), await page.evaluate("globalThis.ran")], [0, undefined]);
  assert.deepEqual([loads, [...requested]], [1, [app.url, `${app.url}/snapshot.json`]]);
  await page.close();
});

browserTest("10,000 cells can be searched, sorted and opened from the keyboard", async (page) => {
  await using app = await shop(9996);
  await page.goto(`${app.url}/?token=${token}`);
  await page.locator(".node", { hasText: "9,996 cells" }).waitFor();
  assert.deepEqual([await page.locator(".node").count(), await page.locator("#cells tbody tr").count()], [5, 15]);
  const firstCell = (id: string) => page.locator("#cells tbody tr:first-child").getByText(id, { exact: true });

  await page.keyboard.press("/");
  await page.keyboard.type("er-999");
  await page.locator("#pager").getByText("7", { exact: true }).waitFor();
  // The first stop is the table itself, which the arrow keys scroll.
  await page.keyboard.press("Tab");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await page.locator('th[aria-sort="ascending"]', { hasText: "Cell" }).waitFor();
  // The heading has kept the focus through the update.
  await page.keyboard.press("Enter");
  await firstCell("customer-9995").press("Enter");
  await page.getByText("Within two steps of customer-9995").waitFor();
  assert.deepEqual(await page.locator(".node .id").allTextContents(), ["slow", "after", "customer-9995"]);
  await page.keyboard.press("Escape");
  await page.locator(".node", { hasText: "9,996 cells" }).waitFor();
  await page.close();
}, { colorScheme: "dark" });

browserTest("the page says when the server is gone, and comes back by itself", async (watched) => {
  await using app = await shop();
  // The browser itself logs each refused connection, so this page's console is not watched.
  const page = await watched.context().browser()!.newPage();
  const status = page.getByRole("status");
  await page.goto(`${app.url}?token=${token}`);
  await status.getByText("Live").waitFor();
  await app.run(app.server.stop);
  await status.getByText("Reconnecting").waitFor();
  await page.locator(".finding").first().getByText(/cannot be reached\. What is shown below is .* old/).waitFor();
  assert.deepEqual([await page.locator(".finding").count(), await page.title()], [1, "No contact · shop"]);
  await app.run(app.env.startCell("newcomer", pass));
  await app.run(app.server.restart);
  await page.locator("#cells").getByText("newcomer").waitFor();
  assert.equal(await status.innerText(), "Live");
  await page.close();
});

browserTest(
  "the example shows its slow cell and its crashing loop, with no permission but the network",
  async (page) => {
    const main = new URL("../../../examples/inspector/main.ts", import.meta.url).href;
    const args = ["run", "--no-prompt", "--allow-net=127.0.0.1", main, "--port", "0"];
    await using child = new Deno.Command(Deno.execPath(), { args, stdout: "null", stderr: "piped" }).spawn();
    const output = child.stderr.pipeThrough(new TextDecoderStream()).getReader();
    await page.goto(/http\S+/.exec((await output.read()).value!)![0]);
    await page.locator(".node.bottleneck", { hasText: "charge" }).waitFor();
    await page.locator("#failures summary", { hasText: "The bank does not answer" }).waitFor();
    await page.close();
    child.kill("SIGINT");
    while (!(await output.read()).done);
  },
);
