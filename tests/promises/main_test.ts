import assert from "node:assert/strict";
import { runProgram } from "./fixtures.ts";

/** A program whose root owns a resource and then a loop, which say when they end, and whose setup goes on with `rest`. */
function service(rest: string, options = "{}") {
  return runProgram(`
    import { Loop, main } from "@tidewell/core/promises";
    main(async (root) => {
      await root.own({ [Symbol.dispose]: () => console.log("db") });
      await root.own(Loop.start(({ shallStop }) => shallStop(), { finalizer: () => console.log("loop") }));
      ${rest}
    }, ${options});
  `);
}

const CLEAN_ENDS = {
  "a signal": `setTimeout(() => Deno.kill(Deno.pid, "SIGTERM"));`,
  "a signal during setup": `Deno.kill(Deno.pid, "SIGINT"); await root.wait(); await root.spawn("late", () => {});`,
  "root.stop() in setup": `await root.stop();`,
  "root.stop() in a child": `await root.spawn("closer", () => root.stop());`,
};

for (const [name, rest] of Object.entries(CLEAN_ENDS)) {
  Deno.test(`main stops the tree in order after ${name}, and exits with 0`, async () => {
    assert.deepEqual(await service(rest), { code: 0, lines: ["loop", "db"], errors: "" });
  });
}

const FAILURES = {
  "a setup that throws": `throw new Error("boom");`,
  "an unhandled rejection": `setTimeout(() => Promise.reject(new Error("boom")));`,
  "an uncaught exception": `setTimeout(() => { throw new Error("boom") });`,
  "a failure of the root": `await root.kill(new Error("boom")); await root.wait();`,
  "a release that fails":
    `await root.own({ [Symbol.dispose]() { throw new Error("boom") } }); await root.requestStop();`,
  "a rejection during the stop":
    `await root.own({ [Symbol.asyncDispose]() { Promise.reject(new Error("boom")); return new Promise((go) => setTimeout(go, 5)) } });
    await root.requestStop();`,
};

for (const [name, rest] of Object.entries(FAILURES)) {
  Deno.test(`main stops the tree in order after ${name}, prints it once, and exits with 1`, async () => {
    const { code, lines, errors } = await service(rest);
    // The root logs a child's failure as well.
    const said = lines.filter((line) => !/WARN|^\s+at /.test(line));
    assert.deepEqual({ code, said }, { code: 1, said: ["loop", "db"] });
    assert.equal(errors.match(/The program failed.*boom/g)?.length, 1, errors);
  });
}

Deno.test("main restarts a failed child after a growing pause", async () => {
  const { code, lines } = await service(`
    await root.own(Loop.start(() => { throw new Error("again") }));
    const delays = [];
    for await (const event of root.events) if (event._tag === "BackingOff" && delays.push(event.delay) === 2) break;
    console.log(String(delays));
    await root.stop();
  `);
  assert.deepEqual([code, lines.filter((line) => /^\d+,|^db/.test(line))], [0, ["100,200", "db"]]);
});

Deno.test("main refuses a bad option before it calls setup", async () => {
  const { code, lines, errors } = await service("", `{ strategy: "all" }`);
  assert.deepEqual({ code, lines }, { code: 1, lines: [] });
  assert.match(errors, /Option "strategy"/);
});

/** It outlasts the second after which a stopped program is cut off, and the one that `setup` is waited for. */
const LONG_CLEANUP = `await new Promise((resolve) => setTimeout(resolve, 2500));`;

const SIGNAL = `setTimeout(() => Deno.kill(Deno.pid, "SIGTERM"));`;

for (const end of ["root.wait()", "root.children[1].wait()"]) {
  Deno.test(`the cleanup of a setup that awaits ${end} comes after the tree, and runs to its end`, async () => {
    const rest = `${SIGNAL} try { await ${end} } finally { ${LONG_CLEANUP} console.log("flushed") }`;
    assert.deepEqual(await service(rest), { code: 0, lines: ["loop", "db", "flushed"], errors: "" });
  });
}

Deno.test("a cleanup of setup that fails late gives exit code 1", async () => {
  const { code, errors } = await service(`
    await using file = { async [Symbol.asyncDispose]() { ${LONG_CLEANUP} throw new Error("boom") } };
    ${SIGNAL} await root.wait();
  `);
  assert.equal(code, 1);
  assert.match(errors, /The program failed as it stopped: Error: boom/);
});

Deno.test("a setup that never ends and cannot know of the stop does not fail it", async () => {
  const rest = `${SIGNAL} await new Promise(() => setInterval(() => {}, 1000));`;
  assert.deepEqual(await service(rest), { code: 0, lines: ["loop", "db"], errors: "" });
});

for (const [name, stop] of [["a signal", SIGNAL], ["root.stop()", "await root.stop();"]]) {
  Deno.test(`after ${name}, parts without an owner finish their work and stop last, with a warning`, async () => {
    const { code, lines } = await service(`
      const { Cells, Httpx } = await import("@tidewell/core/promises");
      const env = await Cells.environment({ id: "orders", stopTimeout: "1 minute" });
      await Httpx.serve(() => new Response(), { hostname: "127.0.0.1", port: 0 });
      await env.startCell("slow", { async process() { ${LONG_CLEANUP} }, terminate: () => console.log("finished") });
      await env.emit("slow", "order");
      ${stop}
    `);
    const said = lines.map((line) => /The (\w+) ".+" has no owner/.exec(line)?.[1] ?? line);
    assert.deepEqual({ code, said }, { code: 0, said: ["loop", "db", "server", "environment", "finished"] });
  });
}
