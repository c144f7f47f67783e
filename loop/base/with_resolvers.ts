/** `Promise.withResolvers`, which Node 20 lacks. */
export function withResolvers<A>(): PromiseWithResolvers<A> {
  let settlers: Omit<PromiseWithResolvers<A>, "promise">;
  const promise = new Promise<A>((resolve, reject) => {
    settlers = { resolve, reject };
  });
  return { promise, resolve: settlers!.resolve, reject: settlers!.reject };
}
