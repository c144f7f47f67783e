/** Stands for all the names that came too late to have a label of their own. */
export const OTHER = "(other)";

const LONGEST = 200;

/** Cuts a user's text to a length that a page or a label can take. */
export function clipped(text: string): string {
  return (text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text).toWellFormed();
}

/** Admits the first so many names for good, so that their number has a bound over all time and not only in one scrape. */
export class LabelBudget {
  readonly #names = new Set<string>();

  constructor(readonly most: number) {}

  admits(name: string): boolean {
    if (this.#names.size < this.most) this.#names.add(name);
    return this.#names.has(name);
  }

  label(name: string): string {
    const short = clipped(name);
    return this.admits(short) ? short : OTHER;
  }
}
