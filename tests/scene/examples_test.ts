import assert from "node:assert/strict";

const folder = new URL("../../examples/scene/", import.meta.url);
const printed: Record<string, string[]> = {
  "checkout.ts": ["shipping to 1 Harbour Lane", "charged 12"],
  "job.ts": ["connected", "heartbeat stopped", "disconnected", "the scene is over"],
  "lease.ts": ["Dear all,", 'The lease on "draft" has run out or been released'],
  "sessions.ts": ["a1: visit 1", "b2: visit 1", "a1: visit 2", "c3: come back later", "2 live, 1 refused"],
};

for (const { name } of Deno.readDirSync(folder)) {
  Deno.test(`the example ${name} runs with no permissions, and ends by itself`, async () => {
    const args = ["run", "--quiet", new URL(name, folder).href];
    const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
    assert.equal(code, 0, new TextDecoder().decode(stderr));
    assert.deepEqual(new TextDecoder().decode(stdout).trim().split("\n"), printed[name]);
  });
}
