import assert from "node:assert/strict";

/** Asserts that a Promise rejects with an error of this class, and returns the error. */
export async function rejection<T>(type: abstract new (...parts: never[]) => T, promise: Promise<unknown>): Promise<T> {
  const error = await promise.then(() => assert.fail(`expected ${type.name}, but it resolved`), (error) => error);
  assert(error instanceof type, `expected ${type.name}, but got ${error}`);
  return error;
}

/** A disposable that writes its name into `log` when it is released. */
export function resource(name: string, log: string[]): AsyncDisposable & { readonly name: string } {
  return { name, [Symbol.asyncDispose]: () => Promise.resolve(void log.push(name)) };
}

/** Waits for one turn of the event loop, after which the code runs as a continuation and not inside its caller. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}

/** The options that serve on a free port of this machine alone. */
export const LOCAL = { port: 0, hostname: "127.0.0.1" } as const;

/** Starts a program that imports the package, with its text as given. */
export function spawnProgram(code: string): Deno.ChildProcess {
  return new Deno.Command(Deno.execPath(), {
    args: ["eval", code],
    cwd: new URL("../..", import.meta.url),
    env: { NO_COLOR: "1" },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    signal: AbortSignal.timeout(60_000),
  }).spawn();
}

/** Runs such a program to its end. */
export async function runProgram(code: string): Promise<{ code: number; lines: string[]; errors: string }> {
  const output = await spawnProgram(code).output();
  const [said, errors] = [output.stdout, output.stderr].map((bytes) => new TextDecoder().decode(bytes));
  return { code: output.code, lines: said.split("\n").filter(Boolean), errors };
}
