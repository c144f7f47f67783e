// What logwatch knows by sight and cannot read, so that it can say what a file is.

/** The first bytes of a file, one character each, with what they mean. */
const SIGNATURES: ReadonlyArray<readonly [string, string]> = [
  ["\x28\xb5\x2f\xfd", "compressed with zstd. Unpack it, as in: zstd -dc FILE | deno task start -"],
  ["\xfd7zXZ\0", "compressed with xz. Unpack it, as in: xz -dc FILE | deno task start -"],
  ["\x04\x22\x4d\x18", "compressed with lz4. Unpack it, as in: lz4 -dc FILE | deno task start -"],
  ["BZh91AY", "compressed with bzip2. Unpack it, as in: bzip2 -dc FILE | deno task start -"],
  ["\x1f\x9d", "compressed with compress. Unpack it, as in: zcat FILE | deno task start -"],
  ["PK\x03\x04", "a zip archive. Unpack it, as in: unzip -p FILE | deno task start -"],
  ["7z\xbc\xaf\x27\x1c", "a 7z archive. Unpack it, as in: 7z e -so FILE | deno task start -"],
  ["LPKSHHRH", "a systemd journal. Print it, as in: journalctl -o cat --file FILE | deno task start -"],
];

/** Says what a file is that begins with these bytes, or `"too short"` while more of them are needed to tell. */
export function foreignFile(head: Uint8Array): { description: string } | "too short" | undefined {
  // The digit in bzip2's signature is the size of its blocks.
  const text = String.fromCharCode(...head.subarray(0, 8)).replace(/^BZh\d/, "BZh9");
  const found = SIGNATURES.find(([signature]) => text.startsWith(signature));
  if (found) return { description: found[1] };
  return SIGNATURES.some(([signature]) => signature.startsWith(text)) ? "too short" : undefined;
}

const LINES: ReadonlyArray<readonly [RegExp, string]> = [
  [/^\ufffd*\0*(?:[^\0]\0+){4}/, "UTF-16 or UTF-32 (convert it to UTF-8, as with iconv)"],
  [
    /^#(?:Software|Version|Date|Fields):|^\d{4}-\d\d-\d\d[ \t]\d\d:\d\d:\d\d[ \t]/,
    "the W3C format of IIS and CloudFront",
  ],
  [/^(?:(?:https?|h2|grpcs|wss?) )?\d{4}-\d\d-\d\dT\S+ \S+ \S+:\d+ \S+ -?\d/, "the log of an AWS load balancer"],
  [/^[\da-f]{64} \S+ \[/, "the log of an S3 bucket"],
  [/:\d+ \[\d\d\/\w{3}\/\d{4}:[\d:]{8}\.\d{3}\] \S+ \S+\/\S+ /, "the log of HAProxy"],
  [/^\[\d{4}-\d\d-\d\dT[^\]]+\] "/, "the log of Envoy"],
  [/^\d{10}\.\d{3} +\d+ \S+ [A-Z_]+\/\d{3} /, "the log of Squid"],
  [/^\d{4}\/\d\d\/\d\d [\d:]{8} \[\w+\] /, "the error log of nginx"],
  [/^\[\w{3} \w{3} [ \d]\d [\d:.]+ \d{4}\] \[/, "the error log of Apache"],
  [/^\d{4}\/\d\d\/\d\d [\d:.]+\t\S+\thttp\.log/, "the console format of Caddy"],
  [/^\{"log":".*"stream":"std/, "Docker's own copy of a log"],
  [/^\d{4}-\d\d-\d\dT\S+ std(?:out|err) [FP] /, "Kubernetes' own copy of a log"],
  [/^\{.*"DownstreamStatus":/, "the JSON of Traefik"],
  [/^(?:<\d+>\d? ?)?(?:\w{3} [ \d]\d [\d:]{8}|\d{4}-\d\d-\d\dT\S+) \S+ \S+: /, "syslog"],
  [/^\w+:[^\t]*\t\w+:[^\t]*\t\w+:/, "LTSV"],
];

/** Names the format of a line that could not be read, if it is a well-known one. */
export function foreignFormat(line: string): string | undefined {
  const start = line.slice(0, 1000);
  return LINES.find(([pattern]) => pattern.test(start))?.[1];
}
