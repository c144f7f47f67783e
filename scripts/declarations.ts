import { readdirSync } from "node:fs";
import { posix } from "node:path";
import { output } from "./packed.ts";

/** The top-level statements of each declaration file, by the file's path without its extension. */
export type Statements = ReadonlyMap<string, ReadonlyArray<string>>;

const DECLARED =
  /^(?:export )?(?:declare )?(?:abstract |async )?(?:class|interface|type|const|function|namespace)\*? (\w+)/;
const REEXPORT = /^export (?:type )?(?:\*(?: as (\w+))?|\{([^}]*)\})(?: from "(.+)\.js")?;$/;

/** Reads the declaration files that `deno pack` wrote into a folder, without their comments and imports. */
export async function readStatements(folder: string): Promise<Statements> {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".d.ts"));
  for (const file of files) {
    const text = await Deno.readTextFile(`${folder}/${file}`);
    await Deno.writeTextFile(`${folder}/${file}`, text.replace(/\/\*\*[^]*?\*\/|^\s*\/\/.*$|^import .*$/gm, ""));
  }
  await output(Deno.execPath(), ["fmt", "--no-config", "--line-width=120", ...files], { cwd: folder });
  return new Map(files.map((file) => {
    const text = Deno.readTextFileSync(`${folder}/${file}`).replace(/\n\s*\n/g, "\n").trim();
    return [file.replace(".d.ts", ""), text.split(/\n(?=[a-z])/)];
  }));
}

/** Every statement that declares something, whether or not an entry exports it. */
export function allDeclarations(statements: Statements): string[] {
  return [...statements.values()].flat().filter((statement) => DECLARED.test(statement));
}

/** The declarations of each symbol that a file exports. A member of a namespace is named `Namespace.member`. */
export function exportsOf(statements: Statements, file: string): Array<[symbol: string, declaration: string]> {
  return (statements.get(file) ?? []).flatMap((statement): Array<[string, string]> => {
    const declared = DECLARED.exec(statement);
    if (declared) return statement.startsWith("export ") ? [[declared[1], statement]] : [];
    const [, namespace, names, from] = REEXPORT.exec(statement) ?? [];
    if (from === undefined) return [];
    const all = exportsOf(statements, posix.join(posix.dirname(file), from));
    if (namespace !== undefined) return all.map(([symbol, text]) => [`${namespace}.${symbol}`, text]);
    if (names === undefined) return all;
    return [...names.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g)].flatMap(([, name, alias = name]) =>
      all.filter(([symbol]) => symbol.split(".")[0] === name)
        .map(([symbol, text]): [string, string] => [alias + symbol.slice(name.length), text])
    );
  });
}
