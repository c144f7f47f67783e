import { issuePath, schemaOption } from "../../loop/internal.ts";
import { HttpError } from "./errors.ts";

interface Issue {
  readonly message: string;
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined;
}

type ValidationResult<A> = { readonly value: A; readonly issues?: undefined } | {
  readonly issues: ReadonlyArray<Issue>;
};

/** A Standard Schema whose output is `A`: one of Zod or Valibot, say, or Effect's `Schema.toStandardSchemaV1(...)`. */
export interface StandardSchema<A = unknown> {
  /** The part that all such libraries have in common. */
  readonly "~standard": {
    readonly validate: (value: unknown) => ValidationResult<A> | Promise<ValidationResult<A>>;
  };
}

/** A long list of wrong items must not make an answer that is many times as long. */
const MOST_ISSUES = 20;

/** Gives the schema's output, or throws an `HttpError` that lists the issues. */
export async function check<A>(schema: StandardSchema<A>, value: unknown, status: number, what: string): Promise<A> {
  schemaOption("schema", schema);
  const result = await schema["~standard"].validate(value);
  if (!result.issues) return result.value;
  const issues = result.issues.slice(0, MOST_ISSUES).map((issue) => ({
    path: issuePath(issue).slice(0, 200),
    message: issue.message.slice(0, 500),
  }));
  const first = issues.slice(0, 1).map(({ path, message }) => path ? ` at ${path}: ${message}` : `: ${message}`);
  throw new HttpError(status, `The ${what} is not valid${first.join("")}`, { extensions: { issues } });
}
