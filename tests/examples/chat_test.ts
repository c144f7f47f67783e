import assert from "node:assert/strict";
import { on, once } from "node:events";
import { browserTest } from "../support/browser.ts";
import { startExample } from "./running_example.ts";

const startChat = (idle = 600) => startExample("chat", ["--port", "0", "--idle", String(idle)]);

async function logIn(url: string, name: string) {
  const response = await fetch(`${url}/session`, { method: "POST", body: name });
  assert.equal(response.status, 204);
  return response.headers.get("set-cookie")!.split(";")[0];
}

async function statusOf(url: string, init?: RequestInit) {
  const response = await fetch(url, init);
  await response.body?.cancel();
  return response.status;
}

async function enter(url: string, room: string, cookie: string) {
  const socket = new WebSocket(`${url}/rooms/${room}`, { headers: { cookie } });
  const messages = on(socket, "message");
  const closed = once(socket, "close").then(([{ code }]) => code);
  await once(socket, "open");
  return {
    socket,
    closed,
    async hear() {
      const { name, text } = JSON.parse((await messages.next()).value![0].data);
      return `${name}: ${text}`;
    },
    async [Symbol.asyncDispose]() {
      socket.close();
      await closed;
    },
  };
}

Deno.test("a room's members hear its history and then all that is said, in order, and no other room's", async () => {
  await using chat = await startChat();
  await using ada = await enter(chat.url, "lobby", await logIn(chat.url, "Ada"));
  await using cy = await enter(chat.url, "garden", await logIn(chat.url, "Cy"));
  ada.socket.send("first");
  assert.equal(await ada.hear(), "Ada: first");
  await using bob = await enter(chat.url, "lobby", await logIn(chat.url, "Bob"));
  assert.equal(await bob.hear(), "Ada: first");
  for (let n = 0; n < 5000; n++) bob.socket.send(String(n));
  for (const member of [ada, bob]) for (let n = 0; n < 5000; n++) assert.equal(await member.hear(), `Bob: ${n}`);
  cy.socket.send("quiet here");
  assert.equal(await cy.hear(), "Cy: quiet here");

  assert.equal(await chat.end("SIGTERM"), 0);
  await Promise.all([ada.closed, bob.closed, cy.closed]);
  assert.deepEqual(chat.printed, []);
});

Deno.test("a session that expires closes its sockets, and ends nothing else", async () => {
  await using chat = await startChat(3);
  await using bob = await enter(chat.url, "lobby", await logIn(chat.url, "Bob"));
  const talking = setInterval(() => bob.socket.send("still here"), 100);
  const cookie = await logIn(chat.url, "Ada");
  await using lobby = await enter(chat.url, "lobby", cookie);
  await using garden = await enter(chat.url, "garden", cookie);
  const codes = await Promise.all([lobby.closed, garden.closed]).finally(() => clearInterval(talking));
  assert.deepEqual(codes, [4001, 4001]);
  bob.socket.send("alone");
  while (await bob.hear() !== "Bob: alone");
  assert.equal(await statusOf(`${chat.url}/rooms/lobby`, { headers: { cookie } }), 401);
  assert.equal(await chat.end("SIGINT"), 0);
  assert.deepEqual(chat.printed, []);
});

Deno.test("a bad name, room or message is refused", async () => {
  await using chat = await startChat();
  assert.equal(await statusOf(`${chat.url}/session`, { method: "POST", body: " " }), 400);
  assert.equal(await statusOf(`${chat.url}/rooms/lobby`), 401);
  const cookie = await logIn(chat.url, "Ada");
  assert.equal(await statusOf(`${chat.url}/rooms/attic`, { headers: { cookie } }), 404);
  await using ada = await enter(chat.url, "lobby", cookie);
  ada.socket.send("x".repeat(2001));
  assert.equal(await ada.closed, 4002);
});

browserTest("the page shows a message as text, and tells of the server's stop", async (page) => {
  await using chat = await startChat();
  await page.goto(chat.url);
  await page.getByLabel("Name").fill("Ada");
  await page.getByRole("button", { name: "Enter" }).click();
  await page.getByLabel("Message").fill("<b>Hello</b>");
  await page.keyboard.press("Enter");
  assert.equal(await page.getByRole("listitem").textContent(), "Ada: <b>Hello</b>");
  await chat.end("SIGTERM");
  await page.getByLabel("Name").waitFor();
  assert.match(await page.getByRole("status").innerText(), /server (is stopping|shutting down)/i);
});
