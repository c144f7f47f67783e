// The page travels inside modules, so that it needs no file access and no build, however the package was installed.
//
// Its script is the source text of the functions in the modules imported below, which the compiler checks against the
// report like any other code. Such a module may hold only types and exported function declarations, all with different
// names, and may import only types and the others' functions, without renaming them.
import { sha256Text } from "../../http/digest.ts";
import * as app from "./app.ts";
import * as cells from "./cells.ts";
import * as dom from "./dom.ts";
import * as events from "./events.ts";
import * as network from "./network.ts";
import * as overview from "./overview.ts";
import * as stores from "./stores.ts";
import { STYLE } from "./style.ts";
import * as tables from "./tables.ts";
import * as widgets from "./widgets.ts";

/** A card with a heading. Its content can be scrolled, and so the keyboard must be able to reach it. */
function card(width: string, id: string, title: string, controls = "", above = ""): string {
  return `
  <section class="${width}">
    <div class="title"><h2 id="${id}-title">${title}</h2>${controls}</div>${above}
    <div id="${id}" class="scroll" role="group" aria-labelledby="${id}-title" tabindex="0"></div>
  </section>`;
}

function body(): string {
  const environments = `<nav id="environments" aria-label="Environments"></nav>`;
  const pager = `<nav id="pager" aria-label="Pages of cells"></nav>`;
  const search = `<input id="search" type="search" placeholder="Search (press /)" aria-label="Search cells">`;
  const cards = [
    card("full", "stores", "Stores"),
    card("full", "graph", "Network", environments, `<div id="focus"></div>`),
    card("full", "queues", "Queues in memory"),
    card("half", "failures", "Recent failures"),
    card("half", "letters", "Dead letters"),
    card("wide", "tree", "Supervision tree"),
    card("side", "flight", "Requests in flight"),
    card("full", "cells", "Cells", pager + search),
    card("half", "routes", "Routes"),
    card("half", "scenes", "Scenes"),
  ];
  return `
<header>
  <h1><span id="name"></span> <span class="faint">Tidewell inspector</span></h1>
  <span id="connection" role="status"></span>
  <span id="uptime" class="faint"></span>
  <button id="pause" class="tab" type="button">Pause</button>
  <a id="json">JSON</a>
  <a id="metrics">Metrics</a>
</header>
<noscript>This page needs JavaScript. The same data is at snapshot.json, below this address.</noscript>
<main>
  <div id="findings"></div>
  <section>
    <div class="title">
      <h2>Events</h2>
      <input id="find" type="search" placeholder="Find by id or key" aria-label="Find events by id or key">
      <a id="close">Close</a>
    </div>
    <div id="events" tabindex="-1"></div>
  </section>
  <div id="tiles"></div>${cards.join("")}
  <div id="outcome" aria-live="polite"></div>
</main>`;
}

let page: Promise<{ html: string; policy: string }> | undefined;

/** The page. It holds no data, and its policy lets it run its own script and style and ask its own origin. */
export async function pageResponse(): Promise<Response> {
  const { html, policy } = await (page ??= assemble());
  const headers = { "content-type": "text/html; charset=utf-8", "content-security-policy": policy };
  return new Response(html, { headers });
}

async function assemble(): Promise<{ html: string; policy: string }> {
  const functions = [dom, widgets, overview, network, cells, tables, events, stores, app].flatMap((module) =>
    Object.values(module)
  );
  // A bundler that is told to keep names wraps inner functions in `__name`. A browser hashes with line feeds alone.
  const script = ["const __name = (named) => named;", ...functions, `${app.start.name}();`].join("\n")
    .replace(/\r\n?/g, "\n");
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tidewell inspector</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>${body()}
<script type="module">${script}</script>
</html>`;
  const policy = [
    "default-src 'none'",
    `script-src ${await hashOf(script)}`,
    `style-src ${await hashOf(STYLE)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  return { html, policy: policy.join("; ") };
}

async function hashOf(text: string): Promise<string> {
  return `'sha256-${await sha256Text(text)}'`;
}
