import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { browserTest, faultsOn } from "../../support/browser.ts";
import { eventually } from "../../support/harness.ts";
import { stageOutage } from "./outage.ts";

const TROUBLES = [
  /^Stuck\s+invoices has been on one event for [\d.]+ m?s, with 49 more waiting$/,
  /^Failing\s+email lost 30 of its last 30 events\s+Error: Sending failed\s+Cause and stack$/,
  /^Failing\s+POST \/pay answered 5xx to 109 of its last 109 requests\s+Error: The payment failed\s+Cause and stack$/,
  /^Hanging\s+GET \/search has not answered 20 requests, the oldest for [\d.]+ m?s$/,
];

const SCREENS = [
  ["a desktop", { viewport: { width: 1280, height: 720 }, colorScheme: "light" }],
  ["a phone", { viewport: { width: 375, height: 667 }, colorScheme: "dark" }],
] as const;

for (const [screen, options] of SCREENS) {
  browserTest(
    `the four troubles of an outage are on the first screen of ${screen}, and axe finds no fault`,
    async (page) => {
      await using app = await stageOutage({ stuckAfter: 500, actions: true });
      await page.goto(app.url);
      const findings = page.locator("#findings .finding");
      await findings.filter({ hasText: "20 requests" }).waitFor();
      await page.getByRole("button", { name: "Pause" }).click();
      await page.getByRole("status").getByText("Paused").waitFor();
      for (const [at, trouble] of TROUBLES.entries()) {
        assert.match(await findings.nth(at).innerText(), trouble);
        const { x, y, width, height } = (await findings.nth(at).boundingBox())!;
        assert(y >= 0 && y + height <= options.viewport.height && x + width <= options.viewport.width, `${trouble}`);
      }
      assert.equal(await page.evaluate("document.documentElement.scrollWidth"), options.viewport.width);

      await page.locator("#failures summary", { hasText: "Caused by Error: The database is down" }).click();
      assert.match(
        await page.innerText("#failures [open] pre"),
        /^Error: The payment failed\n {2}at .*charge .*outage\.ts/,
      );
      await page.locator("#letters summary", { hasText: "Caused by Error: The certificate has expired" }).waitFor();
      assert.match(await page.innerText("#flight"), /\/search\s+20\s.*hanging/s);
      await findings.nth(1).getByText("Cause and stack").click();
      assert.match(await findings.nth(1).innerText(), /Caused by Error: The certificate has expired\n {2}at /);
      await findings.getByRole("link", { name: "invoices" }).click();
      await page.locator("#focus").getByText(/on "order" for/).waitFor();
      await eventually(() =>
        page.evaluate(`document.querySelector("#focus").getBoundingClientRect().bottom < innerHeight`)
      );
      assert.deepEqual(await faultsOn(page), []);
      await page.close();
    },
    options,
  );
}

browserTest("an operator sends dead letters again from the page, but only after saying yes", async (page) => {
  await using app = await stageOutage({ actions: true });
  app.mail.isDown = false;
  await page.goto(app.url);
  const button = page.locator("#letters").getByRole("button", { name: "Send again" });
  page.once("dialog", (dialog) => dialog.dismiss());
  await button.click();
  assert.deepEqual([await page.innerText("#outcome"), app.env.deadLetters.length], ["", 30]);

  page.once("dialog", (dialog) => dialog.accept());
  await button.click();
  await page.locator("#outcome").getByText('Sent 30 dead letters of "email" again').waitFor();
  await page.locator("#letters").getByText("None lately.").waitFor();
  assert.equal(app.mail.sent, 30);
  await page.close();
});

browserTest(
  "an open stack stays with its failure when the list changes, and a read-only page has no actions",
  async (page) => {
    await using app = await stageOutage();
    await page.goto(app.url);
    await page.locator("#failures summary", { hasText: "payment" }).click();
    await app.run(app.root.spawn("rates", Effect.never).pipe(Effect.flatMap((loop) => loop.kill(new Error("lost")))));
    await page.locator("#failures li:first-child", { hasText: "rates" }).waitFor();
    assert.match(await page.innerText("#failures details[open]"), /The payment failed/);
    assert.deepEqual(await page.getByRole("button").allInnerTexts(), ["Pause"]);
    await page.close();
  },
);

browserTest("a page whose service has fallen silent says so in its first line", async (page) => {
  await using app = await stageOutage();
  await page.goto(app.url);
  await page.getByRole("status").getByText("Live").waitFor();
  await page.route("**/snapshot.json*", () => {});
  await page.locator(".finding").first().getByText(/does not answer\. What is shown below is .* old/).waitFor();
  assert.deepEqual(await faultsOn(page), []);
  await page.close();
});
