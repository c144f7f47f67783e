import { existsSync, readdirSync } from "node:fs";
import { posix } from "node:path";

const root = new URL("../..", import.meta.url);

/** One import: a package by its name, or a file by its path from the root. */
export interface Import {
  readonly name: string;
  /** A `static` import loads with the file, a `dynamic` one when it is called, and a `type` one never. */
  readonly kind: "static" | "dynamic" | "type";
}

/** The TypeScript files in a folder and below it. */
export function filesIn(folder: string): string[] {
  const url = new URL(`${folder}/`, root);
  if (!existsSync(url)) return [];
  const names = readdirSync(url, { recursive: true, encoding: "utf8" });
  return names.filter((name) => name.endsWith(".ts")).map((name) => `${folder}/${name.replaceAll("\\", "/")}`);
}

const IMPORT =
  /^(?:import|export) (type )?(?:[\w$]+|\*(?: as [\w$]+)?|(?:[\w$]+, )?\{[^}]*\}) from "(.+?)"|^import "(.+?)"|(typeof )?\bimport\("(.+?)"\)/gm;

/** The imports in formatted code that stands in `file`. Those in comments do not count. */
export function parseImports(file: string, code: string): Import[] {
  const bare = code.replace(/^\s*\/\*\*[^]*?\*\/|^\s*\/\/.*/gm, "");
  return [...bare.matchAll(IMPORT)].map(([, type, from, sideEffect, typeOf, dynamic]) => {
    const name = from ?? sideEffect ?? dynamic;
    return {
      name: name.startsWith(".") ? posix.join(posix.dirname(file), name) : name,
      kind: type || typeOf ? "type" : dynamic ? "dynamic" : "static",
    };
  });
}

const parsed = new Map<string, Import[]>();

/** What a file imports. A package imports nothing. */
export function importsOf(file: string): Import[] {
  if (!file.endsWith(".ts")) return [];
  if (!parsed.has(file)) parsed.set(file, parseImports(file, Deno.readTextFileSync(new URL(file, root))));
  return parsed.get(file)!;
}

/** All that one or more steps of `next` lead to. It has `start` only if that lies on a circle. */
export function reachedFrom(start: string, next: (name: string) => string[]): Set<string> {
  const reached = new Set(next(start));
  for (const name of reached) next(name).forEach((it) => reached.add(it));
  return reached;
}

/** The groups of files that all reach each other. */
export function circlesAmong(files: string[], next: (name: string) => string[]): string[][] {
  const reached = new Map(files.map((file) => [file, reachedFrom(file, next)]));
  const circleOf = (file: string) => files.filter((it) => reached.get(file)!.has(it) && reached.get(it)!.has(file));
  return files.map(circleOf).filter((circle, index) => circle[0] === files[index]);
}
