// Preloaded before each test file. Deno has a deadline for a single test, `timeout`, and no setting for all of them.
import { sized } from "./size.ts";

/** It is there to end a hang, and so is far above what a test takes on a busy machine. */
const timeout = sized(3, 60) * 60_000;

const register = Deno.test;

/** Takes each form of `Deno.test`, whose name, options and function come in this order, and may be left out. */
function test(...parts: Array<string | object>) {
  const definition = { timeout } as Deno.TestDefinition;
  for (const part of parts) {
    if (typeof part === "string") definition.name = part;
    else if (typeof part === "function") Object.assign(definition, { fn: part, name: definition.name ?? part.name });
    else Object.assign(definition, part);
  }
  register(definition);
}

Object.assign(Deno, { test: Object.assign(test, register) });
