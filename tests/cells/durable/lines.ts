/** Writes a line at once, so that a kill cannot take it back. */
export function say(...words: unknown[]) {
  const bytes = new TextEncoder().encode(`${words.join(" ")}\n`);
  for (let sent = 0; sent < bytes.length;) sent += Deno.stdout.writeSync(bytes.subarray(sent));
}

/** Waits for a short line from the test. */
export async function hear() {
  const buffer = new Uint8Array(4096);
  return new TextDecoder().decode(buffer.subarray(0, await Deno.stdin.read(buffer) ?? 0)).trim();
}
