import { type Context, Effect, type Fiber } from "../effect.ts";
import { patchAsyncContextLeak } from "./async_context_leak.ts";
import { withDenoTracer } from "./deno_tracer.ts";

/** Starts a fiber at once, on services that were captured where the types had been checked. */
export function fork<A, E>(
  services: Context.Context<never>,
  effect: Effect.Effect<A, E, unknown>,
  options?: Effect.RunOptions,
): Fiber.Fiber<A, E> {
  patchAsyncContextLeak();
  return Effect.runForkWith(withDenoTracer(services) as Context.Context<unknown>)(effect, options);
}
