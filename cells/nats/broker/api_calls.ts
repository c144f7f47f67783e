import { type ClusterInfo, JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { PermissionViolationError, TimeoutError } from "@nats-io/nats-core";
import { growingPauses, withResolvers } from "../../../loop/internal.ts";
import type { Broker, Clients } from "./broker.ts";

/** The codes of the server's errors for which the client has no name. */
export const CODES = {
  accountLimit: 10002,
  noLeader: 10008,
  serverLimit: 10023,
  noSuchSequence: 10043,
  noStorage: 10047,
  tooLarge: 10054,
  cannotDelete: 10057,
  idInFlight: 10158,
} as const;

/** How long a cell that starts waits for a cluster's answer. An election that goes to a second round takes up to 9 s. */
export const ELECTION = 15_000;

/** The pause before a question is asked again. */
const pauseAfter = growingPauses(250, 2000);

/** Whether the broker has answered with one of these error codes. */
export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

/** Whether a compare-and-set has failed because somebody else wrote first. */
export function isConflict(error: unknown): boolean {
  return hasCode(error, JetStreamApiCodes.StreamWrongLastSequence, JetStreamApiCodes.StreamWrongLastSequenceUnknown);
}

/** Whether a request has failed because its subject is not permitted. */
export function isDenied(error: unknown): boolean {
  return error instanceof Error && error.cause instanceof PermissionViolationError &&
    error.cause.operation === "publish";
}

/** A stream or a consumer cannot be used yet, and is asked for again. */
export class NotReady extends Error {}

/** Whether a failure may pass by itself, as when a cluster is electing a leader. */
function isUnanswered(error: unknown): boolean {
  return error instanceof TimeoutError || error instanceof NotReady || hasCode(error, CODES.noLeader);
}

/**
 * Asks until an answer comes, for at most `patience` milliseconds or the connection's timeout. A cluster drops a question
 * about a stream that has no leader just now, so it is asked again while the earlier questions are still open.
 */
export async function untilAnswered<A>(
  broker: Broker,
  patience: number,
  ask: (clients: Clients) => Promise<A>,
): Promise<A> {
  const { promise, resolve, reject } = withResolvers<A>();
  const due = performance.now() + Math.max(patience, broker.timeout);
  let unanswered: unknown;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const askAndWait = (tries: number): void => {
    if (performance.now() > due) return reject(unanswered ?? new TimeoutError());
    broker.call(ask).then(resolve, (error) => {
      if (isUnanswered(error)) unanswered = error;
      else reject(error);
    });
    timer = setTimeout(askAndWait, pauseAfter(tries), tries + 1);
  };
  askAndWait(1);
  try {
    return await broker.call(() => promise);
  } finally {
    clearTimeout(timer);
    promise.catch(() => {});
  }
}

/** How a stream or a consumer is looked up and made. */
interface Resource<A> {
  /** The code with which `find` fails if it does not exist. */
  readonly missing: number;
  find(clients: Clients): Promise<A>;
  make(clients: Clients): Promise<A>;
}

/** Looks a resource up, and makes it if it is missing. If another process makes it first, that one's settings stand. */
export function findOrMake<A extends { cluster?: ClusterInfo }>(
  broker: Broker,
  patience: number,
  resource: Resource<A>,
): Promise<A> {
  const { missing, make } = resource;
  const find = async (clients: Clients): Promise<A> => {
    const info = await resource.find(clients);
    // Without a leader, the figures may be old and messages go nowhere. Server 2.9 leaves `cluster` out for a
    // consumer that it is still placing.
    const isClustered = info.cluster !== undefined || (broker.replicas > 1 && clients.socket.info?.cluster);
    if (isClustered && !info.cluster?.leader) throw new NotReady("The cluster has elected no leader for it");
    return info;
  };
  let making: Promise<A> | undefined;
  return untilAnswered(broker, patience, async (clients) => {
    try {
      return await find(clients);
    } catch (error) {
      if (!hasCode(error, missing)) throw error;
    }
    making ??= make(clients);
    try {
      return await making;
    } catch (refusal) {
      making = undefined;
      return await find(clients).catch((error) => Promise.reject(isUnanswered(error) ? error : refusal));
    }
  });
}
