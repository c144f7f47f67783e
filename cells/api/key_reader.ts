import { isPending, isPromiseLike } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { CellEvent } from "./event.ts";

/** The key decides where an event waits, so it must be known at once. The number 7 and the text "7" are one key. */
export function keyReader(
  read: (event: CellEvent) => unknown,
  mayBeMissing: boolean,
  option = "key(event)",
): (event: CellEvent) => string | undefined {
  return (event) => {
    let key: unknown;
    try {
      key = read(event);
    } catch (error) {
      if (error instanceof InvalidOption) throw error;
      throw Object.assign(new InvalidOption(option, "a string or a number", error), { cause: error });
    }
    if (typeof key === "string") return key;
    if (typeof key === "bigint" || (typeof key === "number" && !Number.isNaN(key))) return String(key);
    if (key === undefined && mayBeMissing) return undefined;
    if (isPromiseLike(key)) key.then(undefined, () => {});
    throw new InvalidOption(option, "a string or a number", isPending(key) ? "a Promise or an Effect" : key);
  };
}
