// What stands in for Deno Deploy: instances on the oldest supported Deno, each with its own disk, behind a balancer.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Child } from "../../support/child.ts";

/** The Deno that Deploy runs. Without it, the instances run on this one. */
export const DENO = Deno.env.get("TIDEWELL_OLD_DENO") ?? Deno.execPath();
assert(Deno.env.has("TIDEWELL_OLD_DENO") || !Deno.env.has("CI"), "CI must set TIDEWELL_OLD_DENO");

const PROGRAM = fileURLToPath(new URL("instance.ts", import.meta.url));

export async function startInstance(env: Record<string, string>, disk?: string) {
  const cwd = disk ?? await Deno.makeTempDir({ prefix: "tidewell-deploy-" });
  const child = new Child([DENO, "run", "-A", PROGRAM], {
    cwd,
    env: { DATABASE_URL: undefined, PORT: "0", DENO_SERVE_ADDRESS: "tcp:127.0.0.1:0", ...env },
  });
  const ended = child.ended.finally(() => disk ?? Deno.removeSync(cwd, { recursive: true }));
  const says = (line: RegExp) => child.says(line);
  const [, port] = await says(/Listening on http:\S+:(\d+)/);
  return {
    url: `http://127.0.0.1:${port}`,
    says,
    get output() {
      return child.printed.join("\n");
    },
    async runCron() {
      child.signal("SIGUSR2");
      await says(/Ran 1 cron job/);
    },
    /** Sends SIGINT, and SIGKILL 5 seconds later. One that `stalls` gets no time in between. Returns how it ended. */
    async stop({ stalls = false } = {}) {
      if (stalls) child.signal("SIGSTOP");
      child.signal("SIGINT");
      const timer = setTimeout(() => child.signal("SIGKILL"), 5000);
      return await ended.finally(() => clearTimeout(timer));
    },
    async [Symbol.asyncDispose]() {
      child.signal("SIGKILL");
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
