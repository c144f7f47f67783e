/**
 * INTERNAL: finding events and acting on them, for the inspector and the command line. The package does not export it.
 *
 * @module
 */
export { EVENT_STATES } from "../environment/controls.ts";
export type { Loan } from "../kernel/executor.ts";
export * from "./memory_queue.ts";
export * from "./overview.ts";
export * from "./queue.ts";
export * from "./stacks.ts";
export * from "./stored_queue.ts";
