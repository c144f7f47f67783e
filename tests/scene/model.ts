/** What a scene should do, on plain maps. Each call's outcome goes into `results`, under the number of its step. */

export type Cleanup = "none" | "sync" | "async" | "fails";
export type Step =
  | { do: "store" | "acquire"; key: string; cleanup: Cleanup; flag: boolean }
  | { do: "update"; key: string; change: "sync" | "async" | "fails"; initial: boolean }
  | { do: "fetch" | "dispose" | "flag" | "unflag" | "disposeAndStop"; key: string }
  | { do: "waitFlag" | "waitFlagAndFetch"; key: string; timeout: number }
  | { do: "lease" | "advance"; millis: number }
  | { do: "write" | "release" | "stop" | "abort" };

/** The key that leases are taken on. */
export const LEASED = "a";

export class Model {
  readonly results = new Map<number, unknown>();
  readonly cleaned: string[] = [];
  now = 0;
  /** The tag that calls fail with, once it has ended. */
  ended: string | undefined;
  leasedUntil = Infinity;
  #used = 0;
  #props = new Map<string, { value: number; cleanup: Cleanup }>();
  #flags = new Set<string>();
  #waits = new Map<number, { key: string; until: number; read: () => unknown }>();
  #blocked = new Map<number, () => unknown>();

  constructor(readonly limits: { inactivity: number; absolute: number }) {}

  get nextDeadline(): number {
    if (this.ended) return Infinity;
    const waits = [...this.#waits.values()].map((wait) => wait.until);
    return Math.min(this.#used + this.limits.inactivity, this.limits.absolute, this.leasedUntil, ...waits);
  }

  moveTo(now: number): void {
    this.now = now;
    for (const [id, wait] of this.#waits) {
      if (wait.until <= now && this.#waits.delete(id)) this.results.set(id, "WaitedTooLong");
    }
    if (this.leasedUntil <= now) this.#release();
    if (this.nextDeadline <= now) this.#end("SceneTimeout");
  }

  apply(id: number, step: Step): void {
    const give = (result: unknown) => void this.results.set(id, result);
    if (step.do === "advance") return;
    if (step.do === "abort") return give(this.#end("Aborted"));
    if (step.do === "release") return give(this.#release());
    if (step.do === "stop" || step.do === "disposeAndStop") {
      if (step.do === "disposeAndStop" && !this.ended && !this.#isLeased(step.key)) {
        // Only a cleanup that is still running at the end can fail the scene, and those that fail here do so at once.
        this.#dispose(step.key);
      }
      this.#end(undefined);
      return give(this.ended === "SceneEnded" ? undefined : this.ended);
    }
    if (this.ended) return give(this.ended);
    if (step.do === "write" && this.leasedUntil === Infinity) return give("LeaseExpired");
    this.#used = this.now;

    const write = (key: string, act: () => unknown) => this.#isLeased(key) ? this.#blocked.set(id, act) : give(act());
    switch (step.do) {
      case "fetch":
        return give(this.#read(step.key));
      case "flag":
        return give(this.#raise(step.key));
      case "unflag":
        return give(void this.#flags.delete(step.key));
      case "lease":
        return give(void (this.leasedUntil = this.now + step.millis));
      case "write":
        return give(this.#set(LEASED, id));
      case "dispose":
        return void write(step.key, () => this.#dispose(step.key));
      case "store":
      case "acquire":
        return void write(step.key, () => {
          if (this.#props.has(step.key)) return "PropAlreadyExists";
          if (step.do === "acquire") this.#used = this.now;
          this.#props.set(step.key, { value: id, cleanup: step.cleanup });
          if (step.flag) this.#raise(step.key);
        });
      case "update":
        return void write(step.key, () => {
          const value = this.#props.get(step.key)?.value ?? (step.initial ? 1000 : undefined);
          if (value === undefined) return "PropNotFound";
          if (step.change === "fails") return "Failed";
          if (step.change === "async") this.#used = this.now;
          this.#set(step.key, value + 1);
          return value + 1;
        });
      case "waitFlag":
      case "waitFlagAndFetch": {
        const read = () => step.do === "waitFlag" ? undefined : (this.#used = this.now, this.#read(step.key));
        if (this.#flags.has(step.key)) return give(read());
        this.#waits.set(id, { key: step.key, until: this.now + step.timeout, read });
      }
    }
  }

  #isLeased(key: string): boolean {
    return key === LEASED && this.leasedUntil !== Infinity;
  }

  #read(key: string): unknown {
    return this.#props.get(key)?.value ?? "PropNotFound";
  }

  #set(key: string, value: number): void {
    this.#props.set(key, { cleanup: "none", ...this.#props.get(key), value });
  }

  #raise(key: string): void {
    this.#flags.add(key);
    for (const [id, wait] of this.#waits) {
      if (wait.key === key && this.#waits.delete(id)) this.results.set(id, wait.read());
    }
  }

  #dispose(key: string): unknown {
    const prop = this.#props.get(key);
    if (!prop) return "PropNotFound";
    this.#props.delete(key);
    if (prop.cleanup !== "none") this.cleaned.push(key);
    return prop.cleanup === "fails" ? "CleanupFailed" : prop.value;
  }

  #release(): void {
    this.leasedUntil = Infinity;
    for (const [id, act] of this.#blocked) this.results.set(id, act());
    this.#blocked.clear();
  }

  #end(error: string | undefined): void {
    if (this.ended) return;
    for (const id of [...this.#waits.keys(), ...this.#blocked.keys()]) this.results.set(id, error ?? "SceneEnded");
    this.#waits.clear();
    this.#blocked.clear();
    this.leasedUntil = Infinity;
    const outcomes = [...this.#props.keys()].reverse().map((key) => this.#dispose(key));
    this.ended = error ?? (outcomes.includes("CleanupFailed") ? "CleanupFailed" : "SceneEnded");
  }
}
