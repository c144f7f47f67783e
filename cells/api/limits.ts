import { countOption, knownOptions, optionalFunction, periodOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { Bucket } from "../../store/internal.ts";
import type { CellEvent } from "./event.ts";
import { keyReader } from "./key_reader.ts";
import type { CellLimit } from "./queue.ts";
import { placeOf } from "./stored_values.ts";

/** Returns the buckets from which an event needs a permit, those of its groups first. It throws `InvalidOption`. */
export type BucketsOf = (event: CellEvent) => Bucket[];

const MOST = 1_000_000;
const LONGEST_GROUP = 256;
const LONGEST_SPAN = 1e13;

/** Reads the option `limits`. It throws `InvalidOption`. */
export function limitsOption(limits: ReadonlyArray<CellLimit> | undefined): BucketsOf | undefined {
  if (limits !== undefined && !Array.isArray(limits)) throw new InvalidOption("limits", "a list of limits", limits);
  if (!limits?.length) return undefined;
  const names: string[] = [];
  const readers = limits.map((limit, index) => limitOption(limit, `limits[${index}]`, names));
  const ordered = [
    ...readers.filter((_, index) => limits[index].by),
    ...readers.filter((_, index) => !limits[index].by),
  ];
  return (event) => ordered.flatMap((bucketsOf) => bucketsOf(event));
}

/** Returns a number that changes with the limits, or 0 for none. */
export function codeOfLimits(limits: ReadonlyArray<CellLimit> | undefined): number {
  const text = JSON.stringify(limits?.map(({ by, concurrency, rate, per }) => [`${by}`, concurrency, rate, `${per}`]));
  return limits?.length ? 1 + placeOf(text, 2 ** 30) : 0;
}

/** A bucket is named by what it counts, so that it stays the same when a release changes other limits. */
function limitOption(limit: CellLimit, option: string, names: string[]): BucketsOf {
  if ((limit?.concurrency ?? limit?.rate ?? limit?.per) === undefined) {
    throw new InvalidOption(option, "an object with `concurrency`, or with `rate` and `per`", limit);
  }
  knownOptions(limit, ["by", "concurrency", "rate", "per"]);
  const { by, concurrency, rate, per } = limit;
  const kinds: Bucket[] = [];
  const nameOf = (kind: string): string => {
    const name = `${by ? placeOf(String(by), 2 ** 30) : "all"} ${kind}`;
    names.push(name);
    return `${name} ${names.filter((it) => it === name).length}`;
  };
  if (concurrency !== undefined) {
    kinds.push({
      name: nameOf("at once"),
      most: countOption(`${option}.concurrency`, concurrency, 0, 1, MOST),
      span: null,
    });
  }
  if ((rate ?? per) !== undefined) {
    const span = Math.ceil(Math.min(periodOption(`${option}.per`, per), LONGEST_SPAN));
    kinds.push({ name: nameOf(`in ${span}`), most: countOption(`${option}.rate`, rate, undefined, 1, MOST), span });
  }
  const groupOf = optionalFunction(`${option}.by`, by) && keyReader(by!, false, `${option}.by(event)`);
  return (event) => {
    const group = groupOf?.(event);
    if (group === undefined) return kinds;
    if (group.length > LONGEST_GROUP) {
      throw new InvalidOption(`${option}.by(event)`, `at most ${LONGEST_GROUP} characters`, group);
    }
    return kinds.map((kind) => ({ ...kind, name: `${kind.name} ${JSON.stringify(group)}` }));
  };
}
