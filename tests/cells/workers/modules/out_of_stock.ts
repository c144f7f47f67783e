import * as Data from "effect/Data";

export class OutOfStock extends Data.TaggedError("OutOfStock")<{ item: string; left: number; retry: () => void }> {
  override message = "none left";
}
