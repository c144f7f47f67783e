import { type Environment, Scene, type SceneKey } from "@tidewell/core/promises";
import type { Message, Room } from "./room.ts";

/** The name that a session has logged in with. */
export const Name: SceneKey<string> = Scene.key("name");

const LONGEST_TEXT = 2000;
const MOST_UNSENT_BYTES = 1_000_000;

/** Connects an open socket to a room, until the socket closes, the session ends or the room stops. */
export async function attend(env: Environment, room: Room, session: Scene, socket: WebSocket): Promise<void> {
  const left = new AbortController();
  socket.onclose = () => left.abort();
  const hangUp = () => session.status === "active" ? socket.close() : socket.close(4001, "Your session has ended");

  socket.onmessage = async ({ data: text }) => {
    if (typeof text !== "string" || text.length > LONGEST_TEXT) {
      return socket.close(4002, `A message is text of at most ${LONGEST_TEXT} characters`);
    }
    try {
      // Reading the name counts as activity, so whoever speaks keeps their session.
      await env.emit(room, "say", { name: await session.fetch(Name), text });
    } catch {
      hangUp();
    }
  };

  // Work that is forked into a session ends with it, and nothing else does.
  const forked = session.fork(({ signal }) => relay(env, room, socket, AbortSignal.any([signal, left.signal])));
  await forked.then((task) => task.wait()).then(hangUp, hangUp);
}

/** Sends the room's history, and then each new message. */
async function relay(env: Environment, room: Room, socket: WebSocket, signal: AbortSignal): Promise<void> {
  let newest = 0;
  const send = (message: Message): void => {
    if (socket.bufferedAmount > MOST_UNSENT_BYTES) socket.close(4003, "You read too slowly");
    if (message.number <= newest || socket.readyState !== WebSocket.OPEN) return;
    newest = message.number;
    socket.send(JSON.stringify(message));
  };
  // Listening comes first, so that no message falls between the history and the rest.
  await using output = await env.listen(room, { signal });
  for (const message of await env.request(room, "history?")) send(message);
  for await (const { payload } of output) send(payload);
}
