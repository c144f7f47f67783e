import { timingSafeEqual } from "node:crypto";
import { SECRET } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import { sha256 } from "../../internal.ts";
import type { HandlerContext } from "../../mod.ts";

/** The secret that lets a request in. No address or header can: a proxy makes each visitor look local. */
export class Token {
  readonly #text: string;
  /** The addresses that were printed. A token that the user chose is never printed. */
  readonly #printed: Set<string> | undefined;

  /** It throws `InvalidOption`. */
  constructor(given: string | undefined) {
    if (given !== undefined && !(typeof given === "string" && /^[!-~]{16,}$/.test(given))) {
      throw new InvalidOption("token", "at least 16 characters of ASCII, without spaces", SECRET);
    }
    this.#text = given ?? crypto.randomUUID();
    this.#printed = given === undefined ? new Set() : undefined;
  }

  async isIn({ query, bearer }: HandlerContext): Promise<boolean> {
    // A token in Base64 that was pasted into an address has had its plus signs read as spaces.
    const shown = query.get("token")?.replaceAll(" ", "+") ?? bearer ?? "";
    return timingSafeEqual(await sha256(shown), await sha256(this.#text));
  }

  /** Prints the page's address once. It goes past the logger, whose lines more people can read. */
  print(address: string): void {
    if (this.#printed === undefined || this.#printed.has(address)) return;
    this.#printed.add(address);
    console.error("The inspector is at %s?token=%s", address, this.#text);
  }

  /** Prints the page's path, unless a server has told its address. A fetch handler has none. */
  printIfUnknown({ path }: HandlerContext): void {
    if (this.#printed?.size === 0) this.print(path.replace(/\/(?:\w+\.json|metrics|actions\/\w*)?$/, ""));
  }
}
