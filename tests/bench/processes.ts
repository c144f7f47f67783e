// Servers in processes of their own, and what Linux says that they use.
import assert from "node:assert/strict";

/** Runs a script that prints its address once it serves. The process ends with the value. */
export async function startServer(script: URL, args: string[]) {
  const command = ["run", "-A", "--quiet", script.href, ...args];
  const child = new Deno.Command(Deno.execPath(), { args: command, stdout: "piped" }).spawn();
  const { value } = await child.stdout.getReader().read();
  const url = /http:\S+/.exec(new TextDecoder().decode(value))?.[0];
  const stop = async () => {
    if (value !== undefined) child.kill("SIGKILL");
    await child.status;
  };
  if (url === undefined) await stop();
  assert(url, `${script} printed no address`);
  return { url, pid: child.pid, [Symbol.asyncDispose]: stop };
}

/** A process may end while it is being looked at. */
function read(pid: number, file: string): string {
  try {
    return Deno.readTextFileSync(`/proc/${pid}/${file}`);
  } catch {
    return "";
  }
}

/** The fields of a process's `stat` that follow its name. */
const statOf = (pid: number) => read(pid, "stat").replace(/^.*\) /s, "").split(" ").map(Number);

/**
 * What some processes and their children use: the milliseconds of CPU time so far, and the bytes of memory. A page that
 * several processes share is divided between them (PSS).
 */
export function usageOf(pids: number[]): { cpu: number; memory: number } {
  const all = [...Deno.readDirSync("/proc")].map(({ name }) => Number(name)).filter(Number.isInteger);
  const usage = { cpu: 0, memory: 0 };
  for (const pid of all) {
    const stat = statOf(pid);
    if (!pids.includes(pid) && !pids.includes(stat[1])) continue;
    const kilobytes = /^Pss:\s+(\d+)/m.exec(read(pid, "smaps_rollup"))?.[1];
    assert(kilobytes || !pids.includes(pid), `the memory of process ${pid} cannot be read`);
    usage.cpu += 10 * stat.slice(11, 15).reduce((sum, ticks) => sum + ticks, 0);
    usage.memory += 1024 * Number(kilobytes ?? 0);
  }
  return usage;
}
