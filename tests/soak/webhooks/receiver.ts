import { chance } from "../../support/chance.ts";

/** One customer's deliveries, which are numbered from 1, as they look from outside the service. */
export class Customer {
  accepted = 0;
  /** The highest number that has been posted to the receiver, and the highest that it has taken. */
  tried = 0;
  highest = 0;
  readonly arrived = new Set<number>();
  /** Dead letters that were sent again. They alone may arrive late. */
  readonly redriven = new Set<number>();
  readonly dropped = new Set<number>();
  /** How often each delivery has been refused or left without an answer. */
  readonly refusals = new Map<number, number>();

  constructor(readonly name: string) {}
}

/** The customers' endpoint. It fails at random, hangs, is down for some customers at times, and never takes a few. */
export function startReceiver(customers: ReadonlyArray<Customer>) {
  const random = chance(4);
  const seen = { posts: 0, refused: 0, hung: 0, repeats: 0, outOfOrder: [] as string[] };

  async function answer(request: Request, { completed }: Deno.ServeHandlerInfo): Promise<Response> {
    const { index, n } = await request.json();
    const customer = customers[index];
    const seconds = performance.now() / 1000;
    const isDown = seconds % 5 < 1.5 && index % 8 === Math.floor(seconds / 5) % 8;
    const hangs = seen.posts % 300 === 100;
    seen.posts++;
    customer.tried = Math.max(customer.tried, n);
    if (isDown || hangs || (n + 7 * index) % 199 === 0 || random() < 0.05) {
      customer.refusals.set(n, (customer.refusals.get(n) ?? 0) + 1);
      seen[hangs ? "hung" : "refused"]++;
      if (hangs) await completed.catch(() => {});
      return new Response(null, { status: 503 });
    }
    if (customer.arrived.has(n)) seen.repeats++;
    else if (n < customer.highest && !customer.redriven.has(n)) seen.outOfOrder.push(`${customer.name}-${n}`);
    customer.arrived.add(n);
    customer.highest = Math.max(customer.highest, n);
    return new Response();
  }

  // A kill can cut a post's body off.
  const onError = () => new Response(null, { status: 400 });
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, onError }, answer);
  server.unref();
  return { url: `http://127.0.0.1:${server.addr.port}/`, seen };
}
