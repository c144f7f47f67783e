// A chat with rooms, sockets and sessions that expire.
//
//   deno run --allow-net --allow-read examples/chat/main.ts [--port 8000] [--idle SECONDS]
import { parseArgs } from "node:util";
import { Cells, HttpError, Httpx, main, Scene } from "@tidewell/core/promises";
import { attend, Name } from "./member.ts";
import { type Room, room } from "./room.ts";

const { values: flags } = parseArgs({
  options: { port: { type: "string", default: "8000" }, idle: { type: "string", default: "1800" } },
});
const page = await Deno.readTextFile(new URL("./page.html", import.meta.url));

main(async (root) => {
  const env = await root.own(Cells.environment());
  const rooms = new Map<string, Room>();
  for (const name of ["lobby", "kitchen", "garden"]) rooms.set(name, await env.startCell(name, room));
  const sessions = await root.own(Scene.registry({ inactivity: Number(flags.idle) * 1000, capacity: 10_000 }));

  const router = Httpx.routes({
    "/": Httpx.getOnly(() => new Response(page, { headers: { "content-type": "text/html; charset=utf-8" } })),
    "/session": Httpx.verbs({
      async POST(_request, { session, text }) {
        const name = (await text()).trim();
        if (name === "" || name.length > 30) throw new HttpError(400, "A name has 1 to 30 characters");
        await (await session.renew()).store(Name, name);
        return new Response(null, { status: 204 });
      },
    }),
    "/rooms/:room": Httpx.getOnly(async (_request, { params, session, upgrade }) => {
      const room = rooms.get(params.room);
      if (!room) throw new HttpError(404, "There is no such room");
      const member = await session.find();
      if (!member) throw new HttpError(401, "Log in first");
      const { socket, response } = upgrade();
      socket.onopen = () => attend(env, room, member, socket);
      return response;
    }),
  });

  const middleware = [Httpx.csrf(), Httpx.sessions(sessions)];
  const server = await root.own(Httpx.serve(router, { hostname: "127.0.0.1", port: Number(flags.port), middleware }));
  console.log(`Chat at ${server.url}`);
});
