import { errorChain, type ErrorLink } from "../../loop/internal.ts";

/** The folders of this package, as a stack names them. */
const OWN = ["loop", "store", "scene", "cells", "httpx", "promises"].map((folder) =>
  new URL(`../../${folder}/`, import.meta.url).href
);
const RUNTIME = /[( ](?:ext|node):|\/effect\/(?:[\d.]+\/)?(?:src|dist)\/|\(<anonymous>\)/;

/** An error and its causes. The frames of the runtime and of this package are left out, unless a stack has no others. */
export function chainOf(error: unknown): ErrorLink[] {
  return errorChain(error).map(({ message, stack }) => {
    const users = stack.filter((frame) => !RUNTIME.test(frame) && !OWN.some((folder) => frame.includes(folder)));
    return { message, stack: users.length > 0 ? users : stack };
  });
}
