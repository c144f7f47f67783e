import assert from "node:assert/strict";
import type { AxeResults } from "axe-core";
import type { BrowserContextOptions, Page } from "playwright-core";
import { find, has } from "./programs.ts";

/** Runs `body` on a new page of headless Chromium, and fails if the page threw or wrote an error to its console. */
export async function withPage(body: (page: Page) => Promise<void>, options?: BrowserContextOptions): Promise<void> {
  const executablePath = find("chromium");
  assert(executablePath, "chromium is not on PATH");
  const { chromium } = await import("playwright-core");
  const browser = await chromium.launch({ executablePath });
  try {
    const page = await browser.newPage(options);
    const errors: string[] = [];
    page.on("console", (message) => void (message.type() === "error" && errors.push(message.text())));
    page.on("pageerror", (error) => void errors.push(error.message));
    await body(page);
    assert.deepEqual(errors, [], "the page's console has errors");
  } finally {
    await browser.close();
  }
}

/** A test on `withPage`, which is skipped without chromium. */
export function browserTest(name: string, body: (page: Page) => Promise<void>, options?: BrowserContextOptions): void {
  Deno.test(name, { ignore: !has("chromium") }, () => withPage(body, options));
}

/** What axe finds, as rules and the elements that break them. */
export async function faultsOn(page: Page): Promise<string[]> {
  await page.evaluate((await import("axe-core")).default.source);
  const { violations, passes }: AxeResults = await page.evaluate("axe.run()");
  assert(passes.some(({ id }) => id === "color-contrast"), "axe has not checked the contrast");
  return violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`));
}
