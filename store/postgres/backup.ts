import { execFile } from "node:child_process";
import { rmSync } from "node:fs";
import process from "node:process";
import { promisify } from "node:util";
import { StoreFailed } from "../errors.ts";
import { type Parameters, variablesOf } from "./url.ts";

/** Has `pg_dump` write a schema as SQL. The password goes by the environment, since others can read arguments. */
export async function dump(store: string, parameters: Parameters, schema: string, file: string): Promise<void> {
  const flags = ["--no-password", "--no-owner", `--schema=${schema}`, `--file=${file}`];
  try {
    await promisify(execFile)("pg_dump", flags, { env: { ...process.env, ...variablesOf(parameters) } });
  } catch (error) {
    rmSync(file, { force: true });
    const { code, stderr } = Object(error);
    const why = code === "ENOENT" ? "pg_dump is not on the PATH" : stderr?.trim() || String(error);
    throw new StoreFailed(store, `was not copied: ${why}`);
  }
}
