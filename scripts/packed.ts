import { fileURLToPath } from "node:url";

/** The project's folder. */
export const root: string = fileURLToPath(new URL("..", import.meta.url));

/** Runs a program and gives what it printed. If it fails, this throws with all that it said. */
export async function output(program: string, args: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const env = { NO_COLOR: "1", ...options.env };
  const { success, stdout, stderr } = await new Deno.Command(program, { cwd: root, ...options, args, env }).output();
  const [said, complained] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (!success) throw new Error(`${program} ${args.join(" ")} failed:\n${said}${complained}`);
  return said;
}

/** Compiles the package with `deno pack`, and lends `use` a folder that holds the result. */
export async function withPacked<A>(use: (folder: string) => A | Promise<A>): Promise<A> {
  const scratch = await Deno.makeTempDir({ prefix: "tidewell-" });
  try {
    await output(Deno.execPath(), ["pack", "--allow-dirty", "--no-source-maps", "--output", `${scratch}/packed.tgz`]);
    await output("tar", ["-xzf", "packed.tgz"], { cwd: scratch });
    return await use(`${scratch}/package`);
  } finally {
    await Deno.remove(scratch, { recursive: true });
  }
}
