import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { Complaint } from "./terminal.ts";

export const USAGE = `logwatch shows the traffic, visits and alerts in a web server's access log.

  deno task start                    serves the page, on generated traffic
  deno task start FILE...            reads the files, then follows them
  deno task start --report FILE...   reads them to the end, prints the report as JSON, and exits

A FILE is in the Common or Combined format, or has the JSON lines of Caddy or nginx.
It may be gzipped. "-" is standard input.

  --port N       the page's port (default 8000; 0 takes any free port)
  --host NAME    the address to listen on (default 127.0.0.1)
  --state FILE   keeps the figures in this SQLite file, and goes on from them at the next start
  -h, --help     prints this text`;

export interface Command {
  readonly help: boolean;
  readonly report: boolean;
  readonly host: string;
  readonly port: number;
  readonly state?: string;
  readonly files: ReadonlyArray<string>;
}

/** It throws a `Complaint` with the exit code 2. */
export function readCommand(args: string[]): Command {
  try {
    const { values, positionals } = parseArgs({
      args: args[0] === "--" ? args.slice(1) : args, // `deno task` passes on a `--` typed out of habit from npm.
      allowPositionals: true,
      options: {
        help: { type: "boolean", short: "h" },
        report: { type: "boolean" },
        host: { type: "string" },
        port: { type: "string" },
        state: { type: "string" },
      },
    });
    const { help = false, report = false, host = "127.0.0.1", port = "8000", state } = values;
    if (!/^\d+$/.test(port) || +port > 65535) throw new Error(`--port must be from 0 to 65535, not "${port}"`);
    if (host === "") throw new Error("--host must be an address or a name");
    if (report && !help && positionals.length === 0) {
      throw new Error('--report needs a file, or "-" for standard input');
    }
    if (state === "") throw new Error("--state must be the path of a file");
    if (state !== undefined && report) throw new Error("--report counts from the start, so it takes no --state");
    // A file that is named twice is read once.
    const files = [...new Map(positionals.map((file) => [resolve(file), file])).values()];
    return { help, report, host, port: +port, state, files };
  } catch (error) {
    throw new Complaint(`${(error as Error).message.split(/\.\s/)[0]}. See --help.`, 2);
  }
}
