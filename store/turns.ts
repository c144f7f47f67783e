// Version 1 of the record of a shared cron line. `docs/stored_formats.md` describes it.
import type { TurnRecord, Turns } from "../loop/internal.ts";
import { countField, readVersioned, textField } from "./encoding/versioned.ts";
import type { RecordKey, StoredRecord } from "./records.ts";
import { SharedRecords } from "./shared_records.ts";
import type { Driver } from "./store.ts";

const SPACE = "cron";

/** The record of one cron line. */
export class StoredTurns implements Turns {
  private constructor(
    private readonly records: SharedRecords,
    private readonly place: RecordKey,
    private readonly began: number,
  ) {}

  /** Opens the store, and makes the record if it is new. */
  static async open(driver: Driver, name: string, now: number): Promise<StoredTurns> {
    const records = await SharedRecords.open(driver);
    const turns = new StoredTurns(
      records,
      { space: SPACE, key: JSON.stringify(name) },
      Math.floor(now + records.clockOffset),
    );
    try {
      await turns.update((record) => record);
      return turns;
    } catch (error) {
      await records.close();
      throw error;
    }
  }

  get clockOffset(): number {
    return this.records.clockOffset;
  }

  async update(change: (record: TurnRecord) => TurnRecord): Promise<TurnRecord> {
    let stored = await this.records.read(this.place);
    while (true) {
      const before = stored ? decode(stored) : { upTo: this.began };
      const after = change(before);
      if (stored && after === before) return after;
      const next = {
        ...this.place,
        version: crypto.randomUUID(),
        began: stored?.began ?? this.began,
        used: after.upTo,
        data: JSON.stringify({ v: 1, due: after.due, holder: after.holder?.id, until: after.holder?.until }),
      };
      const result = await this.records.write({ ...this.place, expected: stored?.version ?? null, next });
      if (result.outcome !== "conflict") return after;
      stored = result.current;
    }
  }

  close(): Promise<void> {
    return this.records.close();
  }
}

function decode({ used: upTo, data }: StoredRecord): TurnRecord {
  return readVersioned("stored cron line", data, (fields) => {
    const due = fields.due === undefined ? undefined : countField(fields, "due");
    if (fields.holder === undefined) return { upTo, due };
    return { upTo, due, holder: { id: textField(fields, "holder"), until: countField(fields, "until") } };
  });
}
