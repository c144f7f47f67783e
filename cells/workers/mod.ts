/**
 * Cells on other cores: a behavior that comes from a module, and runs in one Deno `Worker` or in a pool of them.
 *
 * @module
 */
export type { WorkersOptions } from "./behavior.ts";
export * from "./errors.ts";
/** Makes behaviors that run in workers. */
export * as Workers from "./workers.ts";
