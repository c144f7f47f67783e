// An order is charged, its pages are converted, and somebody has three days to approve it. Otherwise it is refunded.
import { Behaviors, type Environment, type Store } from "@tidewell/core/promises";

export interface Order {
  readonly cents: number;
  readonly pages: ReadonlyArray<string>;
}

/** The other services. A call with a `key` that they have had before counts once. */
export interface Services {
  charge(cents: number, key: string, signal: AbortSignal): Promise<string>;
  refund(payment: string, key: string): Promise<void>;
  convert(page: string, signal: AbortSignal): Promise<string>;
}

/** Starts the cells of a worker. */
export async function startCheckout(env: Environment, store: Store, services: Services): Promise<void> {
  const options = { store, timeout: "30 seconds", retry: { attempts: 5, delay: "1 second" } } as const;

  await env.startCell("convert", {
    process: async (event, { signal }) => event.respond(await services.convert(event.payload, signal)),
  }, { ...options, concurrency: 8 });

  const checkout = Behaviors.workflow<{ order: Order }>(async ({ payload: order }, { step, call, waitFor }) => {
    await step("charge", ({ id, signal }) => services.charge(order.cents, id, signal), {
      undo: (payment, { id }) => services.refund(payment, id),
    });
    const files = await Promise.all(order.pages.map((page) => call(`page ${page}`, "convert", "page", page)));
    const approval = await waitFor<{ by: string }>("approval", { timeout: "3 days" });
    if (approval === undefined) throw new Error("Nobody approved it");
    return { files, approvedBy: approval.by };
  });
  await env.startCell("checkout", checkout, options);
}
