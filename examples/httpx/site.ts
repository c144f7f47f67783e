// A site with an API and a page for each member on subdomains, and paths whose extensions do not matter.
//
//   deno run --allow-net examples/httpx/site.ts [PORT]
//   curl localhost:8000/about.html api.localhost:8000/members anne.members.localhost:8000
import * as Effect from "effect/Effect";
import { HttpError, Httpx } from "@tidewell/core/httpx";
import { runMain } from "@tidewell/core/loop";

const members = new Map([["anne", "Anne keeps bees."], ["bob", "Bob grows quinces."]]);

function memberPage(name: string): Response {
  const text = members.get(name);
  if (text === undefined) throw new HttpError(404, "There is no such member");
  return new Response(text);
}

const pages = Httpx.noExtPath({
  "": () => new Response("Welcome to the allotments."),
  "about": () => new Response("Forty plots by the river."),
  "members": Httpx.noExtPath({ "&": (_request, { wildcards }) => memberPage(wildcards[0]) }),
});

/** The whole site. */
export const site = Httpx.subdomain({
  "localhost": Httpx.getOnly(Httpx.subdomain({
    "": pages,
    "www": pages,
    "api": Httpx.routes({ "/members": () => Response.json([...members.keys()]) }),
    "&.members": Httpx.path({ "": (_request, { wildcards }) => memberPage(wildcards[0]) }),
  })),
});

if (import.meta.main) {
  runMain(Effect.gen(function* () {
    const port = Number(Deno.args[0] ?? 8000);
    const server = yield* Httpx.serve(site, { port, hostname: "127.0.0.1", middleware: [Httpx.accessLog()] });
    console.log(`The site is at http://localhost:${server.port}`);
    yield* server.wait;
  }));
}
