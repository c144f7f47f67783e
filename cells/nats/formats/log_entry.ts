import { countField, frame, readFrame, textField, textOf } from "../../../store/internal.ts";

/** One message of a partition's log: the events that one sender had ready for it. */
export interface LogEntry {
  readonly sender: string;
  /** It grows with each entry of this sender in this log, so one that does not has been stored twice. */
  readonly serial: number;
  /** Each is one line of JSON. */
  readonly events: ReadonlyArray<string>;
}

export function encodeEntry({ sender, serial, events }: LogEntry): Uint8Array {
  return frame({ sender, serial }, events.join("\n"));
}

/** Reads an entry. It throws `CannotDecode` or `UnknownVersion`. */
export function decodeEntry(data: Uint8Array): LogEntry {
  return readFrame("log entry", data, (head, body) => {
    const sender = textField(head, "sender");
    if (!/^[\w-]{1,64}$/.test(sender)) throw new TypeError('"sender" is no id');
    return { sender, serial: countField(head, "serial"), events: textOf(body).split("\n") };
  });
}
