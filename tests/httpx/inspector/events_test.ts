import assert from "node:assert/strict";
import { inspector } from "@tidewell/core/httpx/inspector";
import type { Store } from "@tidewell/core/loop";
import { Behaviors, Cells, Httpx, Sentinel } from "@tidewell/core/promises";
import { fillShop, NASTY, openShop, STORES } from "../../cli/shop.ts";
import { faultsOn, withPage } from "../../support/browser.ts";
import { eventually } from "../../support/harness.ts";
import { has } from "../../support/programs.ts";
import { sized } from "../../support/size.ts";
import { LOCAL, token } from "./parts.ts";

/** An inspector that has only the store, as in a process that runs none of its cells. */
async function watching(store: Store, options: object) {
  const root = await Sentinel.start();
  const server = await root.own(
    Httpx.serve(inspector(root, { token, interval: 100, stores: [store], ...options }), LOCAL),
  );
  const get = async (path: string) => await (await fetch(`${server.url}/${path}&token=${token}`)).text();
  return { root, url: `${server.url}/?token=${token}`, get, [Symbol.asyncDispose]: () => root[Symbol.asyncDispose]() };
}

const SCREENS = [{ width: 1280, height: 720 }, { width: 390, height: 760 }];

for (const [at, [kind, ignore, fresh]] of STORES.entries()) {
  for (const viewport of sized([SCREENS[at]], SCREENS)) {
    const name = `${kind}: an operator finds events and acts on them, at ${viewport.width} px`;
    Deno.test(name, { ignore: ignore || !has("chromium") }, () =>
      withPage(async (page) => {
        await using made = await fresh();
        await using shop = await openShop(made.store);
        await fillShop(shop.env);
        await using app = await watching(made.store, { actions: true, payloads: true });
        await app.root.observe(shop.env);
        const questions: string[] = [];
        page.on("dialog", (dialog) => void (questions.push(dialog.message()), dialog.accept()));
        const events = page.locator("#events");
        const shoot = async (what: string) => {
          assert.equal(await page.evaluate("document.documentElement.scrollWidth"), viewport.width);
          assert.deepEqual(await faultsOn(page), []);
          const folder = Deno.env.get("TIDEWELL_SCREENSHOTS");
          if (folder) await page.screenshot({ path: `${folder}/${kind}-${viewport.width}-${what}.png` });
        };

        await page.goto(`${app.url}#sort=name&offset=999`);
        await page.locator("#findings").getByText("has 1 event waiting, and no process runs it").waitFor();
        await page.locator("#stores").getByText('2 at the limit of 1 in 3600 s for "acme"').waitFor();
        assert.equal(await page.locator("#cells tbody tr").count(), 4);
        assert.doesNotMatch(await page.innerText("main"), /16,777,216|17M/);
        await shoot("start");

        await page.getByLabel("Find events by id or key").fill("order-17 ");
        await events.getByRole("link", { name: "order-17", exact: true }).click();
        await events.getByText('the message "approval"').waitFor();
        await page.reload();
        assert.match(
          await events.getByRole("table").innerText(),
          /charge step\s+done.*payment-1.*greet call\s+done.*approval wait\s+waiting/s,
        );
        await eventually(() => page.evaluate(`document.querySelector("#events").getBoundingClientRect().top < 100`));
        await shoot("run");

        await page.locator("#letters li", { hasText: "onerror" }).filter({ hasNotText: "receipt" }).getByRole(
          "button",
          { name: "Drop" },
        ).click();
        await page.locator("#outcome").getByText('Dropped 1 dead letter of "mail"').waitFor();
        await page.locator("#stores").getByRole("link", { name: "3", exact: true }).click();
        for (const n of [1, 3]) await events.getByLabel(`Select receipt-${n}`).check();
        await events.getByRole("group").evaluate((table) => table.scrollLeft = 9999);
        assert(
          (await events.getByRole("link", { name: "receipt-2" }).boundingBox())!.x > 0,
          "the name has scrolled away",
        );
        await shoot("list");
        shop.mail.isDown = false;
        await events.getByRole("button", { name: "Send again (2)" }).click();
        await eventually(() =>
          shop.mail.sent.filter((id) => id.startsWith("receipt")).join() === "receipt-1,receipt-3"
        );
        await eventually(() => page.evaluate(`document.activeElement.id === "events"`));

        await events.getByRole("link", { name: "receipt-2" }).click();
        await events.locator("pre", { hasText: "Caused by Error: The certificate has expired" }).waitFor();
        assert((await events.innerText()).includes(NASTY.slice(0, 20)));
        await shoot("event");
        await events.getByRole("button", { name: "Pause cell" }).click();
        await page.locator("#findings").getByText("is paused").waitFor();
        assert.deepEqual(questions.slice(0, 2), [
          'Drop 1 dead letter of "mail" for good?',
          'Send 2 events of "mail" again?',
        ]);
        await page.close();
      }, { viewport }));
  }

  Deno.test(`${kind}: a key or a topic is found among many events, and payloads stay hidden`, { ignore }, async () => {
    await using made = await fresh();
    await using shop = await openShop(made.store);
    const { env } = shop;
    await env.pause("orphan");
    for (const topic of ["first", "second", "third"]) {
      await env.emitAll("orphan", Array.from({ length: 4000 }, () => ({ topic })));
    }
    await fillShop(env);
    await using app = await watching(made.store, {});
    const ids = async (query: string) => {
      const text = await app.get(`events.json?${query}`);
      assert.doesNotMatch(text, /secret|payment-1/);
      return JSON.parse(text).events.map((it: { id: string }) => it.id);
    };
    await eventually(async () => (await ids("find=bob")).join() === "receipt-1,receipt-2,receipt-3");
    const store = encodeURIComponent(made.store.name);
    await eventually(async () => (await ids(`store=${store}&cell=orphan&topic=lost`)).length === 1);
    assert.deepEqual(await ids(`store=${store}&cell=checkout&event=order-17`), ["order-17"]);
    assert.match(await app.get(`events.json?store=${store}&cell=nobody`), /"status":404/);
    assert.match(await app.get(`events.json?store=${store}&cell=mail&state=lost`), /"status":400/);
    const metrics = await app.get("metrics?");
    assert.match(metrics, /^tidewell_store_events\{.*cell="orphan",state="waiting"\} 12001$/m);
    assert.match(metrics, /^tidewell_store_paused\{.*cell="orphan"\} 1$/m);
  });

  Deno.test(`${kind}: a run that its code no longer fits is a finding`, { ignore }, async () => {
    await using made = await fresh();
    {
      await using shop = await openShop(made.store);
      await fillShop(shop.env);
    }
    await using env = await Cells.environment();
    await env.startCell("checkout", Behaviors.workflow((_, { sleep }) => sleep("charge", 1)), { store: made.store });
    await env.notify("checkout", "order-17", "approval", true);
    await using app = await watching(made.store, {});
    await eventually(async () => /"kind":"misfit".*?"has 1 run whose/.test(await app.get("snapshot.json?")));
  });
}
