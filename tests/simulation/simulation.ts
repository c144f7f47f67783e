// One run: processes come and go and are given events, then the troubles end, and the results are checked.
import * as Effect from "effect/Effect";
import { memory } from "@tidewell/core/store/memory";
import { History, type Sent } from "./history.ts";
import { FAULTS, lineTo } from "./line.ts";
import { Node } from "./node.ts";
import { type Item, type Release, startService } from "./service.ts";
import { World } from "./world.ts";

export type Trouble = "join" | "stop" | "restart" | "crash" | "pause" | "faults" | "outage";

export interface Scenario {
  readonly processes: number;
  readonly troubles: readonly Trouble[];
  /** How long jobs take, in milliseconds. */
  readonly jobs: readonly number[];
  /** The first release, and what later ones change. */
  readonly release?: Partial<Release>;
  readonly changes?: ReadonlyArray<Partial<Release>>;
  readonly jobsBlock?: boolean;
}

const ACCOUNTS = 12;
const REGIONS = 5;
const HOUR = 3_600_000;

class Simulation {
  readonly store = memory();
  readonly history: History;
  readonly nodes: Node[] = [];
  release: Release;
  faultRate = 0;
  isDown = false;
  #items = 0;
  #unconfirmed = 0;

  constructor(readonly world: World, readonly scenario: Scenario) {
    this.history = new History(world);
    this.release = { key: "account", concurrency: 4, isKeyed: false, wiringPause: 0, ...scenario.release };
  }

  get serving() {
    return this.nodes.filter((node) => node.env !== undefined && !node.isDead && !node.held);
  }

  /** Starts a process, and another if that fails, as a process manager would. */
  start() {
    const { world, release } = this;
    const node = new Node(world, `process ${this.nodes.length}`);
    const faultOf = () => this.isDown ? "is lost" : world.random() < this.faultRate ? world.pick(FAULTS) : undefined;
    this.nodes.push(node);
    this.history.note(`${node.name} starts with ${JSON.stringify(release)}`);
    node.run(startService(lineTo(this.store, node, faultOf), node, release, this.history)).then((env) => {
      node.env = env;
      this.history.serves(node, release);
    }, () => {
      this.crash(node);
      world.after(1000, () => this.start());
    });
  }

  stop(node: Node) {
    this.history.leaves(node, "stops");
    return node.stop();
  }

  crash(node: Node) {
    node.isDead = true;
    this.history.leaves(node, "crashes");
    this.history.disturb();
  }

  cause(trouble: Trouble) {
    const { world, history, scenario: { changes } } = this;
    const node = world.pick(this.serving);
    if (node === undefined) return;
    if (trouble === "join" || trouble === "restart") {
      if (changes) this.release = { ...this.release, ...world.pick(changes) };
      if (trouble === "restart") Promise.all(this.serving.map((it) => this.stop(it))).then(() => this.start());
      else if (this.serving.length < 4) this.start();
    } else if (trouble === "stop" || trouble === "crash") {
      if (trouble === "stop") this.stop(node);
      else this.crash(node);
      if (this.serving.length < this.scenario.processes) world.after(world.below(3000), () => this.start());
    } else if (trouble === "pause") {
      history.note(`${node.name} pauses`);
      history.disturb();
      node.pause(world.pick([100, 5000, 20_000, 60_000]));
    } else if (trouble === "faults") {
      history.note("calls begin to fail");
      history.disturb();
      this.faultRate = 0.1;
      world.after(world.below(10_000), () => this.faultRate = 0);
    } else {
      history.note("the store goes down");
      this.isDown = true;
      world.after(world.pick([500, 10_000, 40_000]), () => this.isDown = false);
      history.expectDelay(45_000);
    }
  }

  /** Sends a new event until it is confirmed. A request is sent once, since it takes no id. */
  async send(cell: "accounts" | "jobs") {
    const { world, scenario } = this;
    const millis = world.pick(cell === "jobs" ? scenario.jobs : [0, 0, 0, 0, 0, 0, 2, 30]);
    const item: Item = {
      n: this.#items++,
      account: world.below(ACCOUNTS),
      region: world.below(REGIONS),
      millis,
      blocks: scenario.jobsBlock === true && millis > 1000,
      failures: millis > 1000 || world.below(12) > 0 ? 0 : world.pick([1, 2, Infinity]),
      echoAfter: cell === "accounts" && world.below(6) === 0 ? world.pick([0, 500, 4000, 30_000]) : undefined,
    };
    if (item.blocks) this.history.disturb();
    const sent = this.history.send(cell, item);
    this.#unconfirmed++;
    while (!await this.#emit(sent)) await new Promise<void>((resolve) => world.after(500, resolve));
    this.history.confirm(sent);
    this.#unconfirmed--;
  }

  /** Asks for a list, which must have all that was confirmed before. */
  ask() {
    const node = this.world.pick(this.serving);
    const [account, time] = [this.world.below(ACCOUNTS), this.world.now];
    node?.run(node.env!.request("accounts", "list?", { account }))
      .then((list) => this.history.answer(account, time, list), () => {});
  }

  #emit({ cell, item }: Sent) {
    const node = this.world.pick(this.serving);
    if (node === undefined) return false;
    return new Promise<boolean>((resolve) => {
      const cancel = this.world.after(40_000, () => resolve(false));
      node.run(node.env!.emit(cell, "item", item, { id: `${item.n}` })).then(() => true, () => false)
        .then(resolve).then(cancel);
    });
  }

  async run(rounds: number) {
    const { world, scenario } = this;
    for (let count = 0; count < scenario.processes; count++) this.start();
    await world.run(2000);
    for (let round = 0; round < rounds; round++) {
      const cell = world.pick(["accounts", "accounts", "jobs"] as const);
      for (let left = world.pick([1, 1, 3, 10, 30]); left > 0; left--) this.send(cell);
      if (world.below(3) === 0) this.ask();
      await world.run(world.pick([0, 5, 20]));
      if (scenario.troubles.length > 0 && world.below(4) === 0) this.cause(world.pick(scenario.troubles));
      await world.run(world.pick([0, 10, 200, 2000, 8000]));
      this.history.checkIdleness();
    }
    await this.#finish();
  }

  /** The processes that are left must end all work by themselves, whatever their releases. */
  async #finish() {
    const { world, history } = this;
    await world.run(70_000);
    const patience = HOUR + history.workLeft * 4;
    const isOver = () => this.#unconfirmed === 0 && history.isDone;
    for (const end = world.now + patience; !isOver() && world.now < end; history.checkIdleness()) {
      await world.run(10_000);
    }
    await world.run(40_000);
    const node = world.pick(this.serving);
    if (node === undefined) return history.fail("ends", "all processes are still held up");
    const env = node.env!;
    const lists = (cell: string, count: number, field = "account") =>
      Effect.forEach(
        Array.from({ length: count }),
        (_, key) => env.request(cell, "list?", { [field]: key }, { timeout: HOUR }),
      );
    const { isKeyed, key } = history.releaseOf(node);
    const reading = Effect.andThen(
      env.drain,
      Effect.all({
        accounts: lists("accounts", ACCOUNTS),
        audit: lists("audit", ACCOUNTS),
        total: env.request("total", "list?", undefined, { timeout: HOUR }),
        jobs: isKeyed && history.isOneRelease ? lists("jobs", ACCOUNTS, key) : Effect.succeed(undefined),
        dead: Effect.forEach(
          ["accounts", "audit", "total", "jobs"],
          (cell) => env.listDeadLetters(cell, { limit: 10_000 }),
        ),
      }),
    );
    let result: Effect.Success<typeof reading> | undefined;
    node.run(reading).then(
      (value) => result = value,
      (error) => history.fail("ends", `the last reading failed: ${error}`),
    );
    await world.run(HOUR, () => result !== undefined);
    if (result === undefined) history.fail("ends", `work is left: ${history.unfinished.slice(0, 10)}`);
    else history.checkResult({ ...result, dead: result.dead.flat() });
    for (const left of this.serving) this.stop(left);
    await world.run(60_000);
  }
}

/** Runs a scenario, and returns the rules that were broken, the number of steps, and what happened. */
export async function simulate(scenario: Scenario, seed: number, rounds = 40) {
  using world = new World(seed);
  const simulation = new Simulation(world, scenario);
  await simulation.run(rounds);
  const { broken, log } = simulation.history;
  return { broken, log, steps: world.steps };
}
