import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { client, problemOf, show } from "./clients.ts";

const ENCODED = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data; boundary=b";

/** A POST whose body has one byte for each character. */
const post = (type: string, bytes: string) => ({
  method: "POST",
  headers: { "content-type": type },
  body: Buffer.from(bytes, "latin1"),
});
const part = (disposition: string, content: string) =>
  `--b\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${content}\r\n`;

const fields = show(async ({ form }) =>
  await Promise.all([...await form()].map(async ([name, value]) => {
    return typeof value === "string" ? [name, value] : [name, value.name, [...await value.bytes()]];
  }))
);

Deno.test("the most exact range of Accept sets an offer's weight", async () => {
  await using app = client(show(({ accepts, query }) => accepts(...query.getAll("offer"))));
  const pick = (accept: string, offers: string[]) =>
    app.json(`/?${new URLSearchParams(offers.map((offer) => ["offer", offer]))}`, { headers: { accept } });
  const [HTML, PLAIN, JSON_TYPE] = ["text/html", "text/plain", "application/json"];
  const cases: [string, string[], string | null][] = [
    ["*/*, text/html", [JSON_TYPE, HTML], HTML],
    ["text/*, text/plain;q=0", [PLAIN, HTML], HTML],
    ["text/html;q=0, */*", [HTML], null],
    ["text/plain;format=flowed, text/plain;q=0.2, text/html;q=0.5", [PLAIN, HTML], HTML],
    [
      "text/plain;format=flowed, text/plain;q=0.2, text/html;q=0.5",
      [HTML, `${PLAIN};format=flowed`],
      `${PLAIN};format=flowed`,
    ],
    [",\tTEXT/HTML ; Q=0.1 ,, application/json\t;q=0.2", [HTML, JSON_TYPE], JSON_TYPE],
    ['text/html;a="\\",application/json;q=1";q=0', [JSON_TYPE, HTML], null],
    ["text/html;charset=UTF-8, text/plain;q=0.5", [PLAIN, HTML], HTML],
    ["application/json;odata=verbose", [HTML, JSON_TYPE], JSON_TYPE],
    [",", [HTML, PLAIN], HTML],
  ];
  for (const [accept, offers, expected] of cases) assert.equal(await pick(accept, offers), expected, accept);
});

Deno.test("text is decoded by its byte-order mark, or else by its charset", async () => {
  await using app = client(show(({ text }) => text()));
  const cases = [
    ['text/plain; a="; charset=utf-16"; CHARSET="ISO-8859-1"', "caf\xe9"],
    ["text/plain; charset=iso-8859-1", "\xef\xbb\xbfcaf\xc3\xa9"],
    ["text/plain; charset=utf-16", "\xfe\xff\0c\0a\0f\0\xe9"],
    ["text/plain", "\xff\xfec\0a\0f\0\xe9\0"],
    ["text/plain; charset=us-ascii", "caf\xc3\xa9"],
  ];
  for (const [type, bytes] of cases) assert.equal(await app.json("/", post(type, bytes)), "café", type);
  await problemOf(app.send("/", post("text/plain", "caf\xe9")), 400, /charset/);
});

Deno.test("a form is decoded in the charset that it names", async () => {
  await using app = client(fields);
  const cases: [string, string, unknown[]][] = [
    [ENCODED, "a=1+%2B&&b&=c&d=%zz%&e=%C3%A9=", [["a", "1 +"], ["b", ""], ["", "c"], ["d", "%zz%"], ["e", "é="]]],
    [`${ENCODED}; charset=windows-1252`, "%E9=%80", [["é", "€"]]],
    [ENCODED, "a=%93%FA&_charset_=Shift_JIS", [["a", "日"], ["_charset_", "Shift_JIS"]]],
    [MULTIPART, `${part('name="a"\r\nContent-Type: text/plain; charset=latin1', "\xe9")}--b--`, [["a", "é"]]],
    [MULTIPART, `preamble\r\n${part("name=a", "x\r\n--bc")}--b-- \r\n${"epilogue".repeat(999)}`, [["a", "x\r\n--bc"]]],
    [MULTIPART, `${part('name="a;b"; filename="c:\\\xc3\xa9%22"', "\xff")}--b--`, [["a;b", 'c:\\é"', [255]]]],
    [MULTIPART, `${part("name=a; filename=e; filename*=UTF-8''%C3%A9", "")}--b--`, [["a", "é", []]]],
    [`${MULTIPART}; charset=latin1`, `${part("name=a; filename*=utf-8'fr'%C3%A9", "")}--b--`, [["a", "é", []]]],
    [MULTIPART, `${part("name=a; filename*=ISO-8859-1''%E9", "")}--b--`, [["a", "é", []]]],
  ];
  for (const [type, bytes, expected] of cases) {
    assert.deepEqual(await app.json("/", post(type, bytes)), expected, bytes);
  }
});

Deno.test("a form that would be garbled is refused", async () => {
  await using app = client(fields);
  const cases: [string, string, number][] = [
    [ENCODED, "a=caf%E9", 400],
    [ENCODED, "\xe9=1", 400],
    [`${ENCODED}; charset=klingon`, "a=1", 415],
    [`${ENCODED}; charset=utf-16le`, "a=1", 415],
    [MULTIPART, `${part("name=a", "caf\xe9")}--b--`, 400],
    [MULTIPART, `${part("name=a", "1")}${part("filename=a", "2")}--b--`, 400],
    [MULTIPART, `${part("name=a\r\nContent-Transfer-Encoding: base64", "MQ==")}--b--`, 415],
    [MULTIPART, part("name=a", "x--b--"), 400],
    ["multipart/form-data", `${part("name=a", "1")}--b--`, 400],
  ];
  for (const [type, bytes, status] of cases) await problemOf(app.send("/", post(type, bytes)), status);
});

Deno.test("any form that the platform writes is read back as it was", async () => {
  await using app = client(fields);
  const text = fc.string({ unit: fc.constantFrom(...'a é日😀&=+%;"-\ufeff') });
  const name = text.filter((name) => name !== "" && !name.startsWith("\ufeff"));
  const property = fc.asyncProperty(
    fc.array(fc.tuple(name, text)),
    name,
    fc.uint8Array(),
    async (pairs, file, bytes) => {
      if (pairs.length > 0) {
        assert.deepEqual(
          await app.json("/", { method: "POST", body: new URLSearchParams(pairs) }),
          pairs,
        );
      }
      const body = new FormData();
      for (const [key, value] of pairs) body.append(key, value);
      body.append("file", new File([Uint8Array.from(bytes)], file));
      assert.deepEqual(await app.json("/", { method: "POST", body }), [...pairs, ["file", file, [...bytes]]]);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

Deno.test("a form that was saved with a byte-order mark has the same fields", async () => {
  await using app = client(fields);
  assert.deepEqual(await app.json("/", post(ENCODED, "\xef\xbb\xbfname=Zo%C3%AB")), [["name", "Zoë"]]);
});

Deno.test("a body that cannot be decoded is refused with the encoding that was tried", async () => {
  await using app = client(show(({ text }) => text()));
  const refusal = (bytes: string) => app.json("/", post("text/plain", bytes));
  assert.match((await refusal("Zo\xeb")).detail, /not valid UTF-8.*name its charset/);
  assert.match((await refusal("\xff\xfe\0\0a\0\0\0")).detail, /UTF-32/);
});
