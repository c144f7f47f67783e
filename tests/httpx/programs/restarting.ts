// Asks its own server at the URL in its argument and at the server's own, in each of three lives.
import { Httpx } from "@tidewell/core/promises";

await using server = await Httpx.serve(() => new Response("up"), { port: 0, hostname: "127.0.0.1" });
// A connection that was kept from an earlier life would be closed.
const headers = { connection: "close" };
const ask = (url: string) => fetch(url, { headers }).then((response) => response.text(), () => "down");
for (let life = 0; life < 3; life++) {
  if (life > 0) await server.restart();
  console.log(await ask(Deno.args[0]), await ask(server.url));
}
