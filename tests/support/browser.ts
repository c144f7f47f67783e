import assert from "node:assert/strict";
import { delimiter, join } from "node:path";
import type { BrowserContextOptions, Page } from "playwright-core";

function findChromium(): string | undefined {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter);
  return folders.flatMap((folder) => [join(folder, "chromium"), join(folder, "chromium-browser")]).find((path) => {
    try {
      return Deno.statSync(path).isFile;
    } catch {
      return false;
    }
  });
}

/** Runs `body` on a new page of headless Chromium, and fails if the page threw or wrote an error to its console. */
export async function withPage(body: (page: Page) => Promise<void>, options?: BrowserContextOptions): Promise<void> {
  const executablePath = findChromium();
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

/** A test on `withPage`. Without chromium on PATH it is skipped and says so, or fails if the variable CI is set. */
export function browserTest(name: string, body: (page: Page) => Promise<void>, options?: BrowserContextOptions): void {
  const ignore = !findChromium() && !Deno.env.get("CI");
  Deno.test({
    name: ignore ? `${name} (skipped: chromium is not on PATH)` : name,
    ignore,
    fn: () => withPage(body, options),
  });
}
