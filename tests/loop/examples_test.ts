import assert from "node:assert/strict";

const folder = new URL("../../examples/loop/", import.meta.url);

const PRINTS: Record<string, string> = {
  "actor.ts": "40 left, refused, 10 left",
  "jobs.ts": "sent to a@example.com; sent to c@example.com; 1 failed",
  "periodic.ts": "beat 1; beat 2; beat 3",
  "pool.ts": "hi ? yo",
  "promises.ts": "readings: 20 22 24",
  "recovery.ts": "connected on try 3",
  "resources.ts": "opened; none free; borrowed the connection; closed",
  "stages.ts": "lost: 0",
  "tree.ts": "database up; cache up; database down; cache down; database up; cache up; " +
    "database restarts: 1; cache restarts: 1; cache down; database down",
};

for (const { name } of Deno.readDirSync(folder)) {
  Deno.test(`the example ${name} prints what it should, and ends by itself`, async () => {
    const args = ["run", "--no-prompt", new URL(name, folder).href];
    const { code, stdout } = await new Deno.Command(Deno.execPath(), { args, stderr: "inherit" }).output();
    const isLog = /^(\[\d\d:|\s|\}|$)/;
    const lines = new TextDecoder().decode(stdout).split("\n").filter((line) => !isLog.test(line));
    assert.deepEqual([code, lines.join("; ")], [0, PRINTS[name]]);
  });
}
