import { InvalidOption } from "../../loop/mod.ts";

/** Reads one origin or a list of them, and returns the test of whether an `Origin` header is among them. */
export function originsOption(option: string, input: string | ReadonlyArray<string>): (origin: string) => boolean {
  const origins = [input].flat();
  for (const origin of origins) {
    if (typeof origin !== "string" || !/^[a-z][a-z\d+.-]*:\/\/[^/*?#\sA-Z]+$/.test(origin)) {
      throw new InvalidOption(option, 'an origin such as "https://example.com", in lower case, with no path', origin);
    }
  }
  return (origin) => origins.includes(origin);
}
