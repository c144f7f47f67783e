import { printable } from "../../../loop/internal.ts";
import { growth } from "../rates.ts";

/** Labels as Prometheus writes them between braces. Whatever a value holds, it stays one value on one line. */
export function labels(values: Readonly<Record<string, string>>): string {
  return Object.entries(values).map(([name, value]) => `${name}="${printable(value).replace(/["\\]/g, "\\$&")}"`)
    .join();
}

/** One metric of one scrape. Values under the same labels are summed. */
export class Family {
  readonly #name: string;
  readonly #head: string;
  protected readonly values: Map<string, number> = new Map();

  constructor(name: string, type: "counter" | "gauge" | "histogram", help: string) {
    this.#name = `tidewell_${name}`;
    this.#head = `# HELP ${this.#name} ${help}\n# TYPE ${this.#name} ${type}\n`;
  }

  add(labels: string, value: number, suffix = ""): void {
    const series = `${suffix}{${labels}}`;
    this.values.set(series, (this.values.get(series) ?? 0) + value);
  }

  /** Sets a value, unless there is a greater one under these labels. */
  raise(labels: string, value: number): void {
    const series = `{${labels}}`;
    this.values.set(series, Math.max(this.values.get(series) ?? 0, value));
  }

  /** Its lines in the text format. */
  write(): string {
    if (this.values.size === 0) return "";
    return this.#head + Array.from(this.values, ([series, value]) => `${this.#name}${series} ${value}\n`).join("");
  }
}

/**
 * A counter that lasts from scrape to scrape. Several sources may share one label, and sources come and go, so a plain
 * sum could fall, which Prometheus would take for a restart. This adds up how much each source has grown.
 */
export class Ledger extends Family {
  #before = new Map<string, number>();
  #now = new Map<string, number>();

  constructor(name: string, help: string) {
    super(name, "counter", help);
  }

  /** Tells the count that a source has reached. */
  enter(labels: string, source: string, count: number): void {
    if (count > 0) this.#now.set(source, count);
    this.add(labels, growth(count, this.#before.get(source)));
  }

  override write(): string {
    [this.#before, this.#now] = [this.#now, new Map()];
    return super.write();
  }
}
