import { deleteCookie, getCookies, setCookie } from "@std/http/cookie";
import { serveDir } from "@std/http/file-server";
import { Httpx } from "@tidewell/core/httpx";

const fsRoot = `${import.meta.dirname}/public`;

const router = Httpx.routes({
  "/static": Httpx.mount((request) => serveDir(request, { fsRoot, quiet: true })),
  "/visits": Httpx.verbs({
    GET: (request) => {
      const visits = (Number(getCookies(request.headers).visits) || 0) + 1;
      const response = Response.json({ visits });
      setCookie(response.headers, { name: "visits", value: `${visits}`, httpOnly: true, sameSite: "Lax" });
      return response;
    },
    DELETE: () => {
      const response = new Response(null, { status: 204 });
      deleteCookie(response.headers, "visits");
      return response;
    },
  }),
});

export default { fetch: Httpx.handler(router, { middleware: [Httpx.requestId()] }) } satisfies Deno.ServeDefaultExport;
