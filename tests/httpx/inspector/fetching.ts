import type { Behavior } from "@tidewell/core/cells";

/** Fetches the address that it is given. It runs in a worker. */
export default { process: async ({ payload }) => await (await fetch(payload)).text() } satisfies Behavior;
