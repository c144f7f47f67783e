import { AsyncLocalStorage } from "node:async_hooks";
import { Context } from "../loop/effect.ts";

const InEffect = Context.Reference<ReadonlyArray<ReentrancyToken>>("@tidewell/core/scene/ReentrancyTokens", {
  defaultValue: () => [],
});
const inCallback = new AsyncLocalStorage<ReadonlyArray<ReentrancyToken>>();

/**
 * Marks code as being inside something, so that it is never made to wait for itself. Effects carry the token in their
 * services. An `async` callback has no services, so there it travels with the asynchronous context.
 */
export class ReentrancyToken {
  #subject: object | undefined;

  constructor(subject: object) {
    this.#subject = subject;
  }

  /** Whether an Effect with these services was started from inside `subject`. */
  static onEffect(services: Context.Context<never>, subject: object): boolean {
    return Context.get(services, InEffect).some((token) => token.#subject === subject);
  }

  /** Whether the running code was caused by a callback inside `subject`. That callback may not be waiting for it. */
  static onCaller(subject: object): boolean {
    return inCallback.getStore()?.some((token) => token.#subject === subject) ?? false;
  }

  /** Takes every token off, for work that its starter does not wait for. */
  static none(services: Context.Context<never>): Context.Context<never> {
    return Context.add(services, InEffect, []);
  }

  /** Calls `call` outside every token, for the same kind of work. */
  static outside<A>(call: () => A): A {
    return inCallback.run([], call);
  }

  addTo(services: Context.Context<never>): Context.Context<never> {
    return Context.add(services, InEffect, this.#after(Context.get(services, InEffect)));
  }

  around<A>(call: () => A): A {
    return inCallback.run(this.#after(inCallback.getStore()), call);
  }

  /** Ends the token, for all code that still carries it. */
  revoke(): void {
    this.#subject = undefined;
  }

  /** Revoked tokens are dropped, or work that starts its own successor would grow the list without end. */
  #after(tokens: ReadonlyArray<ReentrancyToken> | undefined): ReadonlyArray<ReentrancyToken> {
    return tokens?.length ? [...tokens.filter((token) => token.#subject), this] : [this];
  }
}
