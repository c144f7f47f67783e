import type { StandardSchemaV1 } from "effect/StandardSchema";
import { InvalidOption } from "./errors.ts";

/** Whether a value is a Standard Schema. Those of some libraries are functions. */
function isSchema(value: unknown): value is StandardSchemaV1 {
  return typeof (value as Partial<StandardSchemaV1> | undefined)?.["~standard"]?.validate === "function";
}

/** Reads a Standard Schema. It throws `InvalidOption`. */
export function schemaOption(option: string, schema: unknown): StandardSchemaV1 {
  if (isSchema(schema)) return schema;
  throw new InvalidOption(option, "a Standard Schema (give Effect's to Schema.toStandardSchemaV1 first)", schema);
}

/** Where in the value an issue is, as `items.2.price`. It is empty for the value as a whole. */
export function issuePath({ path = [] }: StandardSchemaV1.Issue): string {
  return path.map((step) => String(typeof step === "object" ? step.key : step)).join(".");
}
