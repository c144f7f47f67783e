// Runs the programs that its arguments name, one after another, so that they share the cost of loading the library.
// A program is over when the process would have ended. Lines that begin with NUL are messages for `host_process.ts`.
import process from "node:process";

const [port, ...programs] = Deno.args.splice(0);
const tell = (message: string) => Deno.stdout.writeSync(new TextEncoder().encode(`\0${message}\n`));

const serve = Deno.serve;
Object.defineProperty(Deno, "serve", {
  value(first: Deno.ServeTcpOptions | Deno.ServeHandler, handler?: Deno.ServeHandler) {
    const options = typeof first === "function" ? { handler: first } : { handler, ...first };
    const asked = "port" in options ? options.port ?? 8000 : 8000;
    if (asked !== 0 && asked !== 8000) throw new Error("An example listens on port 8000 or 0");
    const server = serve({ ...options, hostname: "127.0.0.1", port: asked && Number(port) } as never);
    tell("listening");
    return server;
  },
});

let tests = Promise.resolve();
Object.defineProperty(Deno, "test", {
  value(...parts: [string, () => void] | [{ fn: () => void }]) {
    const body = parts.at(-1) as (() => void) | { fn: () => void };
    tests = tests.then(typeof body === "function" ? body : body.fn);
  },
});

let isLoading = false;

async function load(program: string) {
  isLoading = true;
  const module = await import(program);
  await tests;
  isLoading = false;
  // This is what `deno serve` does.
  if (module.default?.fetch) Deno.serve({ onListen() {} }, module.default.fetch.bind(module.default));
}

addEventListener("beforeunload", (event) => {
  if (isLoading) throw new Error("The program waits for something that will never happen");
  if (process.exitCode || Deno.exitCode) return;
  tell("over");
  // The runner sends a byte for the next program, or closes the pipe.
  if (Deno.stdin.readSync(new Uint8Array(1)) === null) return;
  event.preventDefault();
  setTimeout(() => load(programs.shift()!));
});

load(programs.shift()!);
