// What the peers of the webhook example have in common: its checks and its post, on Hono.
import { setImmediate as nextTurn } from "node:timers/promises";
import { Hono } from "hono";

export interface Delivery {
  readonly id: string;
  readonly customer: string;
  readonly url: string;
  readonly body: unknown;
}

export async function post({ id, url, body }: Delivery): Promise<void> {
  const headers = { "content-type": "application/json", "idempotency-key": id };
  // `AbortSignal.timeout` would keep each timer for the whole ten seconds.
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), 10_000);
  try {
    const { signal } = controller;
    const response = await fetch(url, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
      redirect: "manual",
      signal,
    });
    await response.body?.cancel();
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
  } finally {
    clearTimeout(timer);
  }
}

/** Takes deliveries. Those of one turn of the event loop are stored with one call, so that they share a sync. */
export function serve(storeAll: (deliveries: Delivery[]) => unknown): void {
  let gathered: Delivery[] = [];
  let stored: Promise<unknown>;
  const app = new Hono().post("/deliveries", async (context) => {
    const { customer, url, body = null } = Object(await context.req.json());
    if (typeof customer !== "string") return context.text('"customer" must be text', 400);
    if (!/^https?:$/.test(URL.parse(url)?.protocol ?? "")) return context.text('"url" must be an HTTP URL', 400);
    const id = context.req.header("idempotency-key") || crypto.randomUUID();
    if (gathered.push({ id, customer, url, body }) === 1) {
      stored = nextTurn().then(() => {
        const deliveries = gathered;
        gathered = [];
        return storeAll(deliveries);
      });
    }
    await stored;
    return context.json({ id }, 202);
  });
  const onListen = ({ port }: Deno.NetAddr) => console.log(`Taking deliveries at http://127.0.0.1:${port}`);
  Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, app.fetch);
}
