import {
  JetStreamApiCodes,
  JetStreamApiError,
  type StoredMsg,
  type StreamConfig,
  type StreamState,
} from "@nats-io/jetstream";
import { type Broker, MEBIBYTE } from "./broker.ts";
import { SettingsMismatch } from "../errors.ts";
import type { Address } from "../formats/names.ts";

/** The options that stand behind the server's settings, for errors. */
const OPTIONS: Partial<Record<string, string>> = { max_bytes: "maxBytes", num_replicas: "replicas" };

/** Whether the broker has answered with this error code. */
export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

/** Whether a compare-and-set has failed because somebody else wrote first. */
export function isConflict(error: unknown): boolean {
  return hasCode(error, JetStreamApiCodes.StreamWrongLastSequence, JetStreamApiCodes.StreamWrongLastSequenceUnknown);
}

/**
 * Makes a stream unless it exists, and refuses one whose settings differ. A full stream refuses new messages and drops
 * none. `checkFirst` may refuse it in better words.
 */
export async function ensureStream(
  broker: Broker,
  { stream, subject }: Address,
  settings: Partial<StreamConfig>,
  checkFirst?: (stored: StreamConfig) => void,
): Promise<void> {
  const wanted: Partial<StreamConfig> = {
    subjects: [subject],
    retention: "limits",
    storage: "file",
    discard: "new",
    max_age: 0,
    max_bytes: -1,
    max_msgs: -1,
    max_msgs_per_subject: -1,
    num_replicas: broker.replicas,
    ...settings,
  };
  const { config } = await broker.call(async ({ manager: { streams } }) => {
    try {
      return await streams.info(stream);
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
      // Another process may be making it just now, and then its settings stand.
      return await streams.add({ ...wanted, name: stream }).catch((refusal) => {
        return streams.info(stream).catch(() => Promise.reject(refusal));
      });
    }
  });
  checkFirst?.(config);
  const stored = new Map(Object.entries(config));
  for (const [setting, ours] of Object.entries(wanted)) {
    if (String(ours) === String(stored.get(setting))) continue;
    throw new SettingsMismatch(stream, OPTIONS[setting] ?? setting, ours, stored.get(setting));
  }
}

/** What a stream holds now. */
export async function stateOf(broker: Broker, stream: string): Promise<StreamState> {
  return (await broker.call(({ manager }) => manager.streams.info(stream))).state;
}

/**
 * Reads about a mebibyte of a stream, by sequence number, from `first` on. It ends before the first number that is not
 * there, so what it gives has no gap and no repeat.
 */
export async function readFrom(
  broker: Broker,
  stream: string,
  first: number,
  state: StreamState,
): Promise<StoredMsg[]> {
  const fitting = Math.ceil(MEBIBYTE * state.messages / Math.max(1, state.bytes));
  const length = Math.min(state.last_seq - first + 1, fitting, 64);
  const found = await broker.call(({ manager }) => {
    return Promise.all(
      Array.from({ length }, (_, index) => manager.streams.getMessage(stream, { seq: first + index })),
    );
  });
  return found.slice(0, found.includes(null) ? found.indexOf(null) : undefined).filter((message) => message !== null);
}

/** Removes the messages before `sequence`. */
export async function purgeBefore(broker: Broker, stream: string, sequence: number): Promise<void> {
  // To the server, a purge before 0 is a purge of everything.
  if (sequence > 1) await broker.call(({ manager }) => manager.streams.purge(stream, { seq: sequence }));
}
