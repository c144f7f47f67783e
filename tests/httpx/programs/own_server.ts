// The same handler under a `Deno.serve` of the program's own, where signals are the program's business.
import app from "./served.ts";

Deno.serve({ port: Number(Deno.args[0]), hostname: "127.0.0.1", onListen() {} }, app.fetch);
