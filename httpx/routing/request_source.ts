import type { Context } from "../../loop/effect.ts";
import type { Failure } from "../../loop/internal.ts";
import type { Progress } from "../exchange/in_flight_requests.ts";
import type { AnyRoute } from "./router.ts";

/** A request that has been given its response. */
export interface FinishedRequest {
  readonly method: string;
  /** The pattern that matched, if one did. */
  readonly route: string | undefined;
  readonly status: number;
  /** The milliseconds until the response was ready. A streamed body goes on after that. */
  readonly duration: number;
  /** The error behind a status from 500 up, if there was one. */
  readonly failure?: Failure;
  /** Set where the status is a health probe's verdict. */
  readonly isProbe?: true;
  /** Set where the request is told of a second time, because its streamed body has ended with `failure`. */
  readonly isCutOff?: true;
}

/** A server or a fetch handler, as the inspector sees it. */
export interface RequestSource {
  readonly router: AnyRoute;
  readonly services: Context.Context<never>;
  /** The requests that are open now, of those that came while `onRequest` had a listener. */
  readonly openRequests: ReadonlyArray<Progress>;
  /** Calls `listener` for each request that gets its response. It must not throw. */
  onRequest(listener: (request: FinishedRequest) => void): void;
}
