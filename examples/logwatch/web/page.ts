import { Httpx } from "@tidewell/core/httpx";
import css from "./page.css" with { type: "text" };
import html from "./page.html" with { type: "text" };
import script from "./page.js" with { type: "text" };

const POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'";

function file(text: string, type: string) {
  const headers = { "content-type": `${type}; charset=utf-8`, "content-security-policy": POLICY };
  return Httpx.getOnly(() => new Response(text, { headers }));
}

export const page = {
  "/": file(html, "text/html"),
  "/page.css": file(css, "text/css"),
  "/page.js": file(script, "text/javascript"),
};
