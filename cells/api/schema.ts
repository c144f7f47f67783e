import type { StandardSchemaV1 } from "effect/StandardSchema";
import { Effect } from "../../loop/effect.ts";
import { issuePath, runWork } from "../../loop/internal.ts";

/** Gives the schema's output for a value, or fails with the error that `refuse` makes of the issues. */
export function conform<E>(
  schema: StandardSchemaV1,
  value: unknown,
  refuse: (issues: ReadonlyArray<StandardSchemaV1.Issue>) => E,
): Effect.Effect<unknown, E> {
  return Effect.flatMap(runWork(() => schema["~standard"].validate(value)), (result) => {
    return result.issues ? Effect.fail(refuse(result.issues)) : Effect.succeed(result.value);
  });
}

/** The first issues of a failed check, on one line. */
export function summarize(issues: ReadonlyArray<StandardSchemaV1.Issue>): string {
  const lines = issues.slice(0, 3).map((issue) => {
    const place = issuePath(issue);
    return place ? `${place}: ${issue.message}` : issue.message;
  });
  return lines.join("; ") + (issues.length > 3 ? `; and ${issues.length - 3} more` : "");
}
