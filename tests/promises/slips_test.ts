// What a user sees after an ordinary slip, with the compiler left out.
import assert from "node:assert/strict";
import { Cells, Httpx, InvalidOption, Jobs, Scene, type Untyped } from "@tidewell/core/promises";
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";
import { rejection, runProgram } from "./fixtures.ts";

const idle = { process() {} };

Deno.test("a Promise that was not awaited is called by its name", async () => {
  await using env = await Cells.environment();
  await using jobs = await Jobs.start();
  const starting: Untyped = env.startCell("a", idle);
  const slips = [
    () => env.emit(starting, "topic"),
    () => env.request(starting, "topic?"),
    () => env.subscribe("a", starting),
    () => env.startCell("b", idle, { subscribers: [starting] }),
    () => jobs.add(starting),
    () => Promise.try(() => Httpx.sessions(starting)),
  ];
  for (const slip of slips) assert.match((await rejection(InvalidOption, slip())).message, /but is a Promise$/);
});

Deno.test("respond and fail work when they are destructured", async () => {
  await using env = await Cells.environment();
  await env.startCell("half", {
    process: ({ payload, respond, fail }) => payload % 2 === 0 ? respond(payload / 2) : fail(new RangeError("odd")),
  });
  assert.equal(await env.request("half", "half?", 8), 4);
  await rejection(RangeError, env.request("half", "half?", 7));
});

Deno.test("the message about a misplaced address does not show its password", async () => {
  const url = "postgres://app:hunter2@127.0.0.1/shop";
  const slips: Array<[() => unknown, RegExp]> = [
    [() => Cells.environment({ store: url } as Untyped), /"postgres:..app:\*\*\*@127.0.0.1.shop"$/],
    [() => Cells.environment({ store: url.replace("2", "2@hunter".repeat(20)) } as Untyped), /app:\*\*\*@127/],
    [() => Cells.environment({ store: "postgres://127.0.0.1/shop?password=hunter2" } as Untyped), /password=\*\*\*"$/],
    [() => Scene.registry({ name: "a", store: { url } as Untyped }), /app:\*\*\*@127/],
    [() => Scene.registry({ name: "a", store: { password: 'a"hunter2', port: 1 } as Untyped }), /"\*\*\*","port":1/],
    [() => postgres({ password: "hunter2" } as Untyped), /must be a URL/],
  ];
  for (const [slip, expected] of slips) {
    const { message } = await rejection(InvalidOption, Promise.try(slip));
    assert.match(message, expected);
    assert.doesNotMatch(message, /hunter/);
  }
});

for (const place of ["in memory", "with a scene", "in a store"]) {
  Deno.test(`a page of dead letters ${place} keeps reason and id as JSON`, async () => {
    const folder = await Deno.makeTempDir();
    try {
      await using scene = await Scene.start();
      await using env = await Cells.environment({ onDeadLetter() {} });
      const cell = await env.startCell("mail", { process: () => Promise.reject(new RangeError("too long")) }, {
        retry: { attempts: 2, delay: 1 },
        ...(place === "in a store" && { store: sqlite(`${folder}/mail.db`) }),
      });
      await env.emit(cell, "send", "ada", { id: "mail-1", scene: place === "with a scene" ? scene : null });
      await env.drain();
      const letters = await env.listDeadLetters(cell);
      const [{ event, reason, attempts, serial }] = await Response.json(letters).json();
      assert.deepEqual([event.id, event.payload, reason, attempts], ["mail-1", "ada", "RangeError: too long", 2]);
      assert.equal(serial, letters[0].serial);
      assert(letters[0].reason instanceof Error);
    } finally {
      await Deno.remove(folder, { recursive: true });
    }
  });
}

Deno.test("the log says that a dead letter was retried", async () => {
  const { lines } = await runProgram(`
    import { Cells } from "@tidewell/core/promises";
    await using env = await Cells.environment();
    await env.startCell("mail", { process() { throw "down" } }, { retry: { attempts: 3, delay: 1 } });
    await env.emit("mail", "send");
    await env.drain();
  `);
  assert.match(lines.join(), /Cell "mail" did not process "send" in 3 attempts: "down"/);
});
