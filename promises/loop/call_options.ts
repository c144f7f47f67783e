import type * as Core from "../../loop/mod.ts";
import type { Plain, WaitOptions } from "../base/plain.ts";

/** The options of one call to an actor, a group of jobs or a pool. */
export interface CallOptions extends Plain<Core.CallOptions>, WaitOptions {}
