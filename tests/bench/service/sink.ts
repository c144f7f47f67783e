import assert from "node:assert/strict";

/** What each delivery carries beside its id. */
export const ORDER = { type: "order.paid", total: 1250, currency: "EUR", items: ["tea", "scones"] };

/** The customers' endpoint. It counts the deliveries, and checks each. */
export function startSink() {
  const ids = new Set<string>();
  const faults: string[] = [];
  let awaited = { count: Infinity, resolve() {} };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const id = request.headers.get("idempotency-key")!;
    const body = await request.json().catch(() => undefined);
    if (ids.has(id) || body?.id !== id || body.order.total !== ORDER.total) faults.push(id);
    if (ids.add(id).size >= awaited.count) awaited.resolve();
    return new Response(null, { status: 204 });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/`,
    get count() {
      return ids.size;
    },
    /** Waits until this many deliveries have come, each of them whole and once. */
    async reaches(count: number) {
      const { promise, resolve, reject } = Promise.withResolvers<void>();
      const timer = setTimeout(() => reject(new Error(`only ${ids.size} of ${count} deliveries came`)), 120_000);
      awaited = { count, resolve };
      if (ids.size >= count) resolve();
      await promise.finally(() => clearTimeout(timer));
      assert.deepEqual(faults, []);
    },
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
