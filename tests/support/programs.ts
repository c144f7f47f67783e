// The programs that some tests need, and that a machine may lack.
import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";

/** Each with its Debian package, and the tests that are skipped without it. */
export const PROGRAMS = {
  "postgres": ["postgresql", "the PostgreSQL store"],
  "psql": ["postgresql", "the PostgreSQL store"],
  "pgbouncer": ["pgbouncer", "the PostgreSQL store"],
  "openssl": ["openssl", "TLS to PostgreSQL"],
  "nats-server": ["nats-server", "cells on NATS"],
  "chromium": ["chromium", "pages in a browser"],
  "curl": ["curl", "the manual's programs that are called from a shell"],
  "promtool": ["prometheus", "the format of the metrics"],
  "wrk": ["wrk", "a server's stop under load"],
  "cc": ["build-essential", "a power cut"],
  "prlimit": ["util-linux", "a disk that has room again"],
} as const;

export type Program = keyof typeof PROGRAMS;

/** Debian keeps PostgreSQL's programs off the PATH, in a folder for each version. */
const DEBIAN = "/usr/lib/postgresql";

/** The path of a program, if it is installed. */
export function find(program: string): string | undefined {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const path = (Deno.env.get("PATH") ?? "").split(delimiter);
  const folders = [...versions.map((it) => `${DEBIAN}/${it}/bin`), ...path, "/usr/sbin"];
  const names = program === "chromium" ? [program, "chromium-browser"] : [program];
  return folders.flatMap((folder) => names.map((name) => join(folder, name))).find((file) => existsSync(file));
}

/** Whether all of them are installed, as in `{ ignore: !has("wrk") }`. With `CI` set, a missing one throws. */
export function has(...programs: Program[]): boolean {
  const missing = programs.filter((program) => !find(program));
  if (missing.length > 0 && Deno.env.get("CI")) throw new Error(`CI must have ${missing.join(", ")}`);
  return missing.length === 0;
}
