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
  return outputOf(await schema["~standard"].validate(value), status, what);
}

/**
 * The same for the fields of a query or a form, where a list of one looks like a single value. A Standard Schema does
 * not tell which of the two it wants, so the single values that it refuses are offered once more, as lists.
 */
export async function checkFields<A>(
  schema: StandardSchema<A>,
  fields: Readonly<Record<string, unknown>>,
  status: number,
  what: string,
): Promise<A> {
  schemaOption("schema", schema);
  const first = await schema["~standard"].validate(fields);
  if (!first.issues) return first.value;
  const refused = new Set(first.issues.map(issuePath));
  const singles = Object.entries(fields).filter(([name, value]) => refused.has(name) && !Array.isArray(value));
  if (singles.length === 0) return outputOf(first, status, what);
  const lists = Object.fromEntries(singles.map(([name, value]) => [name, [value]]));
  const second = await schema["~standard"].validate({ ...fields, ...lists });
  if (!second.issues) return second.value;
  // A value that is refused as a list too is reported as it was sent.
  const noLists = new Set(second.issues.map(issuePath).filter((path) => Object.hasOwn(lists, path)));
  const issues = [
    ...first.issues.filter((issue) => noLists.has(issuePath(issue))),
    ...second.issues.filter((issue) => !noLists.has(issuePath(issue))),
  ];
  return outputOf<A>({ issues }, status, what);
}

function outputOf<A>(result: ValidationResult<A>, status: number, what: string): A {
  if (!result.issues) return result.value;
  const issues = result.issues.slice(0, MOST_ISSUES).map((issue) => ({
    path: issuePath(issue).slice(0, 200),
    message: issue.message.slice(0, 500),
  }));
  const first = issues.slice(0, 1).map(({ path, message }) => path ? ` at ${path}: ${message}` : `: ${message}`);
  throw new HttpError(status, `The ${what} is not valid${first.join("")}`, { extensions: { issues } });
}
