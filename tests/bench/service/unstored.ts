// The webhook service with an array for its queue. Nothing that stores its deliveries can be faster on `fetch`.
import { type Delivery, post, serve } from "./peer.ts";

const waiting: Delivery[] = [];
let running = 0;

async function work(): Promise<void> {
  running++;
  while (waiting.length > 0) await post(waiting.pop()!);
  running--;
}

serve((deliveries) => {
  waiting.push(...deliveries);
  while (running < 64 && waiting.length > 0) work();
});
