import assert from "node:assert/strict";

/** Puts a server on this machine under load from 64 connections, and gives what `wrk` counted. */
export async function wrk(url: string, { seconds, script }: { seconds: number; script?: string }) {
  const args = ["-t1", "-c64", `-d${seconds}s`, "--timeout", "30s", "--latency", ...script ? ["-s", script] : [], url];
  const { success, stdout, stderr } = await new Deno.Command("wrk", { args }).output();
  const report = new TextDecoder().decode(stdout);
  assert(success, report + new TextDecoder().decode(stderr));
  const figures = (line: RegExp): number => line.exec(report)?.slice(1).reduce((sum, part) => sum + +part, 0) ?? 0;
  const [, p99, unit] = /99%\s+([\d.]+)(us|ms|s)/.exec(report) ?? [];
  return {
    /** The 99th percentile of the time to an answer, in milliseconds. */
    p99: Number(p99) * ({ us: 0.001, ms: 1 }[unit] ?? 1000),
    requests: figures(/(\d+) requests in/),
    perSecond: figures(/Requests\/sec:\s+([\d.]+)/),
    badStatuses: figures(/Non-2xx or 3xx responses: (\d+)/),
    socketErrors: figures(/connect (\d+), read (\d+), write (\d+), timeout (\d+)/),
  };
}
