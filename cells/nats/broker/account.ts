import { ELECTION, isDenied, untilAnswered } from "./api_calls.ts";
import type { Broker } from "./broker.ts";

/** What an account has left for new streams. `Infinity` stands for no limit. */
export interface Allowance {
  readonly streams: number;
  /** The bytes that all of them may reserve together, for one replica. */
  readonly bytes: number;
  readonly bytesPerStream: number;
  /** Whether each must have a size. */
  readonly needsSizes: boolean;
}

const UNLIMITED: Allowance = { streams: Infinity, bytes: Infinity, bytesPerStream: Infinity, needsSizes: false };

/** Asks what the account has left. If the user may not ask, it is taken to have no limits. */
export async function allowanceOf(broker: Broker): Promise<Allowance> {
  try {
    return await untilAnswered(broker, ELECTION, async ({ manager }) => {
      const account = await manager.getAccountInfo();
      // An account has one set of limits, in which each replica counts, or a tier for each number of replicas.
      const tier = account.tiers?.[`R${broker.replicas}`];
      const weightOf = (replicas: number): number => tier ? Number(replicas === broker.replicas) : replicas;
      const { limits, streams } = tier ?? account;
      let bytes = limitOf(limits.max_storage);
      // The account's own figure for what is reserved is missing before 2.10, and covers one server of a cluster.
      for await (const { config } of bytes < Infinity ? manager.streams.list() : []) {
        if (config.storage === "file") bytes -= Math.max(0, config.max_bytes) * weightOf(config.num_replicas);
      }
      return {
        streams: limitOf(limits.max_streams) - streams,
        bytes: bytes / weightOf(broker.replicas),
        bytesPerStream: limitOf(limits.storage_max_stream_bytes),
        needsSizes: limits.max_bytes_required,
      };
    });
  } catch (error) {
    if (!isDenied(error)) throw error;
    return UNLIMITED;
  }
}

function limitOf(value: number): number {
  return value > 0 ? value : Infinity;
}
