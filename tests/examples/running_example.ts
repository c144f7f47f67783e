import { fileURLToPath } from "node:url";
import { Child } from "../support/child.ts";

/** Starts an example in a process of its own, and waits for the address that it prints. `printed` has all else. */
export async function startExample(name: string, args: string[], cwd?: string) {
  const main = fileURLToPath(new URL(`../../examples/${name}/main.ts`, import.meta.url));
  const permissions = ["--allow-net=127.0.0.1", "--allow-read", "--allow-write"];
  const child = new Child([Deno.execPath(), "run", "--quiet", ...permissions, main, ...args], { cwd });
  const { 0: url, input: line } = await child.says(/http:\/\/\S+/);
  child.printed.splice(child.printed.indexOf(line), 1);
  return Object.assign(child, { url });
}
