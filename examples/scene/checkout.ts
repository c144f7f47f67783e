// Tasks that meet in one scene: typed keys, flags, an atomic update and a cleanup. It uses only Promises.
import { open } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

const total = Scene.key<number>("total");
const address = Scene.key<string>("address");
const priceOf = (item: string): Promise<number> => Promise.resolve(item.length);

await using app = await open(Scene.start({ absolute: "10 seconds" }));
const { value: scene, run } = app;

await run(scene.store(total, 0, { cleanup: (_key, sum) => console.log(`charged ${sum}`) }));
const shipping = run(scene.waitFlagAndFetch(address, { timeout: "5 seconds" }));

await Promise.all(
  ["tea", "scones", "jam"].map((item) => run(scene.update(total, async (sum) => sum + await priceOf(item)))),
);
await run(scene.store(address, "1 Harbour Lane", { flag: true }));
console.log(`shipping to ${await shipping}`);
