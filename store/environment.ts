import process from "node:process";

/** A variable of the environment, if the process may read it. Deno would otherwise ask, or throw. */
export function environment(variable: string): string | undefined {
  const { Deno } = globalThis as Partial<Pick<typeof globalThis, "Deno">>; // Node has none.
  const isAllowed = Deno === undefined || Deno.permissions.querySync({ name: "env", variable }).state === "granted";
  return isAllowed ? process.env[variable] : undefined;
}
