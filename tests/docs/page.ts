// Writes the examples of one page into a folder, runs them, and says what went wrong.
import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import npm from "../../package.json" with { type: "json" };
import { hasServer, Server } from "../cells/nats/server.ts";
import { freshPostgres, hasPostgres } from "../support/postgres.ts";
import { has } from "../support/programs.ts";
import { type Example, examplesOf } from "./examples.ts";
import { HostProcess } from "./host_process.ts";
import { beginsWith, matches } from "./transcript.ts";
import { freePort } from "../support/ports.ts";

const NATS = /(nats:\/\/)?(localhost|127\.0\.0\.1):4222|NATS_URL/;
const POSTGRES = "postgres://app:secret@localhost/shop";

/** What became of a page. */
export interface Outcome {
  /** The files of all its examples, for the type check. */
  readonly files: string[];
  readonly ran: number;
  readonly faults: string[];
}

/** Runs a page's programs in order, with `folder` as their working directory. */
export async function runPage(page: string, markdown: string, folder: string, patience = 60_000): Promise<Outcome> {
  const examples = examplesOf(markdown);
  const needsNats = ({ code }: Example) => NATS.test(code);
  const withNats = examples.some(needsNats) && hasServer;
  await using nats = withNats ? await Server.start() : undefined;
  const needsPostgres = ({ code }: Example) => code.includes(POSTGRES);
  await using postgres = hasPostgres && examples.some(needsPostgres) ? await freshPostgres() : undefined;
  const port = freePort();
  const localize = (text: string) => {
    const served = text.replace(/(localhost|127\.0\.0\.1):8000/g, `127.0.0.1:${port}`).replaceAll(
      POSTGRES,
      postgres?.url ?? POSTGRES,
    );
    return nats ? served.replace(/(localhost|127\.0\.0\.1):4222/g, `127.0.0.1:${nats.port}`) : served;
  };

  const written = examples.map((example) => {
    const file = join(folder, example.name ?? `${basename(page)}.${example.line}.ts`);
    mkdirSync(dirname(file), { recursive: true });
    // The blank lines give an error the page's line number.
    writeFileSync(file, `${"\n".repeat(example.line)}${withPackages(localize(example.code))}export {};\n`);
    return { example, file };
  });
  const files = written.map(({ file }) => file);
  const twice = files.find((file, index) => files.indexOf(file) !== index);
  if (twice) throw new Error(`Two examples are named ${basename(twice)}`);

  const needsCurl = ({ output }: Example) => output?.some((line) => /^\$ .*\bcurl\b/.test(line));
  const canRun = (it: Example) =>
    (nats || !needsNats(it)) && (postgres || !needsPostgres(it)) && (!needsCurl(it) || has("curl"));
  const queue = written.filter(({ example }) => example.mode !== "check" && canRun(example));
  const ran = queue.length;
  const faults: string[] = [];
  while (queue.length > 0) {
    const programs = queue.map(({ file }) => pathToFileURL(file).href);
    await using host = new HostProcess(programs, folder, port, nats ? { NATS_URL: nats.url } : {});
    while (true) {
      const { example } = queue.shift()!;
      const deadline = new AbortController();
      const timer = setTimeout(() => deadline.abort(), patience);
      const fault = await follow(host, example, (line) => shell(localize(line), folder, port), deadline.signal);
      clearTimeout(timer);
      if (fault) faults.push(`${page}:${example.line}: ${fault}. It printed:\n${host.printed.join("\n")}\n`);
      if (fault || !host.isReusable || queue.length === 0) break;
      host.next();
    }
  }
  return { files, ran, faults };
}

/** Plays the reader's part in an example's output, and returns what went wrong, if anything did. */
async function follow(
  host: HostProcess,
  { output, mode }: Example,
  run: (command: string) => Promise<string[]>,
  deadline: AbortSignal,
): Promise<string | undefined> {
  const shown = output ?? ["..."];
  for (const [index, line] of shown.entries()) {
    if (line !== "^C" && !line.startsWith("$ ")) continue;
    const before = shown.slice(0, index);
    const hasBegun = () => host.isListening || (line === "^C" && host.printed.length > 0);
    const isDue = await host.until(() => hasBegun() && beginsWith(host.printed, before), deadline);
    if (!isDue || host.code !== undefined) return `it did not come as far as "${line}"`;
    const at = host.printed.push(line);
    if (line === "^C") host.interrupt();
    else host.printed.splice(at, 0, ...await run(line.slice(2)));
  }
  // A server that the page does not stop is stopped here, and what it prints from then on does not count.
  const isServer = !shown.includes("^C") && (output === undefined || output.some((line) => line.startsWith("$ ")));
  const isServing = isServer && await host.until(() => host.isListening && beginsWith(host.printed, shown), deadline);
  const printed = isServing ? [...host.printed] : undefined;
  if (isServing) host.interrupt();

  if (!await host.until(() => host.code !== undefined, deadline)) return "it did not end";
  if (host.code !== (mode === "fails" ? 1 : 0)) return `its exit code was ${host.code}`;
  if (!matches(printed ?? host.printed, shown)) return "its output is not the one shown";
}

async function shell(command: string, cwd: string, port: number): Promise<string[]> {
  // Away from a terminal, curl would show its progress.
  const script =
    `curl() { command curl -q --silent --show-error --noproxy '*' --max-time 30 "$@"; }; { ${command}\n} 2>&1`;
  const { stdout } = await new Deno.Command("sh", { args: ["-c", script], cwd }).output();
  return new TextDecoder().decode(stdout).replaceAll(String(port), "8000").trimEnd().split(/\r?\n/);
}

/** Names the packages of the tests in full, since Deno finds them only for files inside the project. */
function withPackages(code: string): string {
  const versions: Record<string, string> = npm.devDependencies;
  return code.replace(/ from "([\w-]+)(\/[^"]*)?"/g, (whole, name, path = "") => {
    return name in versions ? ` from "npm:${name}@${versions[name]}${path}"` : whole;
  });
}
