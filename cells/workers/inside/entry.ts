import { WORKER_NAME } from "../messages.ts";
import { Host, type WorkerScope } from "./host.ts";

/** Where this module is. A build may rename or move it, and it still finds itself. */
export const ENTRY: string = import.meta.url;

// The types of a worker's global object cannot be loaded beside those of the main thread.
const scope = globalThis as unknown as WorkerScope;
if ("WorkerGlobalScope" in globalThis && scope.name === WORKER_NAME) new Host(scope).listen();
