// What stands in for Deno Deploy: instances on the oldest supported Deno, each with its own disk, behind a balancer.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { eventually } from "../../support/harness.ts";

/** The Deno that Deploy runs. Without it, the instances run on this one. */
export const DENO = Deno.env.get("TIDEWELL_OLD_DENO") ?? Deno.execPath();
assert(Deno.env.has("TIDEWELL_OLD_DENO") || !Deno.env.has("CI"), "CI must set TIDEWELL_OLD_DENO");

const PROGRAM = fileURLToPath(new URL("instance.ts", import.meta.url));

export async function startInstance(env: Record<string, string>, disk?: string) {
  const cwd = disk ?? await Deno.makeTempDir({ prefix: "tidewell-deploy-" });
  const { DATABASE_URL: _, ...inherited } = Deno.env.toObject();
  const child = spawn(DENO, ["run", "-A", PROGRAM], {
    cwd,
    env: { ...inherited, PORT: "0", DENO_SERVE_ADDRESS: "tcp:127.0.0.1:0", ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  let isOver = false;
  for (const stream of [child.stdout, child.stderr]) {
    createInterface(stream).on("line", (line) => output += `${line}\n`);
  }
  const ended = once(child, "close").then(async () => {
    isOver = true;
    if (!disk) await Deno.remove(cwd, { recursive: true });
    return child.signalCode ?? child.exitCode;
  });
  const signal = (name: Deno.Signal) => {
    if (child.exitCode === null && child.signalCode === null) Deno.kill(child.pid!, name);
  };
  const says = (line: RegExp) => eventually(() => line.exec(output) ?? assert(!isOver, output));
  const [, port] = (await says(/Listening on http:\S+:(\d+)/))!;
  return {
    url: `http://127.0.0.1:${port}`,
    says,
    get output() {
      return output;
    },
    async runCron() {
      signal("SIGUSR2");
      await says(/Ran 1 cron job/);
    },
    /** Sends SIGINT, and SIGKILL 5 seconds later. One that `stalls` gets no time in between. Returns how it ended. */
    async stop({ stalls = false } = {}) {
      if (stalls) signal("SIGSTOP");
      signal("SIGINT");
      const timer = setTimeout(() => signal("SIGKILL"), 5000);
      return await ended.finally(() => clearTimeout(timer));
    },
    async [Symbol.asyncDispose]() {
      signal("SIGKILL");
      await ended;
    },
  };
}

export type Instance = Awaited<ReturnType<typeof startInstance>>;

/** A webhook. It notes what it takes, and answers with 503 where `takes` says no. */
export function startHook(takes: (text: string) => boolean = () => true) {
  const taken: Array<{ user: string; text: string; key: string | null }> = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const note = await request.json().catch(() => undefined);
    if (!note || !takes(note.text)) return new Response(null, { status: 503 });
    taken.push({ ...note, key: request.headers.get("idempotency-key") });
    return new Response(null, { status: 204 });
  });
  return { url: `http://127.0.0.1:${server.addr.port}`, taken, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** A user. Each request goes to the instance that `pick` gives, and again if it gets no answer or a 5xx. */
export async function logIn(user: string, pick: () => Instance) {
  async function post(path: string, body: string, headers: Record<string, string> = {}) {
    for (let tries = 1;; tries++) {
      try {
        const response = await fetch(pick().url + path, { method: "POST", body, headers });
        const text = await response.text();
        assert(response.status < 500, text);
        return { status: response.status, text, cookie: response.headers.get("set-cookie")?.split(";")[0] };
      } catch (error) {
        if (tries === 200) throw error;
      }
      await sleep(20);
    }
  }
  const { status, cookie } = await post("/login", user);
  assert.equal(status, 204);
  let posts = 0;
  return {
    user,
    /** The notes that were accepted, in order. */
    notes: [] as string[],
    async write() {
      const note = `${user}-${this.notes.length}`;
      const { status, text } = await post("/notes", note, { cookie: cookie!, "idempotency-key": note });
      assert.equal(status, 202, `${user} has lost the session: ${text}`);
      const session = JSON.parse(text);
      assert(session.user === user && session.posts > posts, `${text} after ${posts} posts of ${user}`);
      posts = session.posts;
      this.notes.push(note);
    },
  };
}
