const PATHS = ["/", "/", "/", "/app.js", "/app.css", "/products", "/products", "/products/kettle", "/products/teapot"]
  .concat("/search?q=tea", "/cart", "/checkout", "/blog/brewing-green-tea", "/about", "/favicon.ico");
const AGENTS = [
  "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
  "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) AppleWebKit/605.1.15 Version/18.5 Safari/604.1",
  "curl/8.14.1",
];

/** One second of a shop's log: traffic that comes in waves, and an outage of five seconds in every 100. */
export function generateSecond(time: number, random: () => number = Math.random): string[] {
  // Squaring favours the front of a list, so that some paths and clients are more popular than others.
  const pick = (count: number): number => Math.floor(random() ** 2 * count);
  const second = Math.floor(time / 1000);
  const [, day, month, year, clock] = new Date(time).toUTCString().split(" ");
  const outage = second % 100 < 5;

  return Array.from({ length: 18 + 8 * Math.sin(second / 9) + 8 * random() }, () => {
    const visitor = 1 + pick(250);
    const client = visitor % 7 === 0 ? `2001:db8::${visitor.toString(16)}` : `203.0.113.${visitor}`;
    const luck = random();
    const status = outage && luck < 0.4 ? 503 : luck < 0.82 ? 200 : luck < 0.94 ? 304 : luck < 0.96 ? 301 : 404;
    const request = `GET ${status === 404 ? "/wp-login.php" : PATHS[pick(PATHS.length)]} HTTP/1.1`;
    const size = status === 304 ? "-" : 200 + pick(status === 200 ? 60_000 : 300);
    const agent = AGENTS[visitor % AGENTS.length];
    return `${client} - - [${day}/${month}/${year}:${clock} +0000] "${request}" ${status} ${size} "-" "${agent}"`;
  });
}
