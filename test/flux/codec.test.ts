import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeFrame, FrameDecoder } from "../../src/flux/codec.ts";
import { envelope } from "../../src/flux/envelope.ts";
import { parseJobId } from "../../src/flux/jobid.ts";
import { jsonPayload, parseJson } from "../../src/flux/json.ts";
import { fromEnvelope, toEnvelope } from "../../src/library/handle/message.ts";
import { cases } from "../support/sample.ts";

const folder = new URL("recordings/", import.meta.url);
const names = readdirSync(folder).filter((name) => name.endsWith(".jsonl"));
const recorded = (name) =>
  readFileSync(new URL(name, folder), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter(({ type }) => type !== "auth");
const frames = names.flatMap(recorded).map(({ hex }) => Buffer.from(hex, "hex"));

function decodeAll(chunks) {
  const decoder = new FrameDecoder();
  const messages = [];
  for (const chunk of chunks) {
    decoder.push(chunk);
    for (let message = decoder.next(); message; message = decoder.next()) messages.push(message);
  }
  return messages;
}

test.each(names)("%s is read, and reproduced byte for byte", (name) => {
  for (const { hex, conn: _conn, from, flags: _flags, nodeid, ...fields } of recorded(name)) {
    const [decoded] = decodeAll([Buffer.from(hex, "hex")]);
    const message = fromEnvelope(decoded);
    expect(message).toMatchObject(fields);
    expect(message.nodeid).toBe(nodeid === 0xffffffff ? undefined : nodeid);
    expect(encodeFrame(decoded).toString("hex")).toBe(hex);
    // Flux's Python tools put spaces in their JSON, and the rest write it as we do.
    if (from === "client" && !String(decoded.payload).includes('": '))
      expect(encodeFrame(toEnvelope(message)).toString("hex")).toBe(hex);
  }
});

test("frames may be cut anywhere, and parts have any length", { tags: "generated" }, () => {
  fc.assert(
    fc.property(
      fc.array(fc.integer({ min: 250, max: 260 })),
      fc.integer({ min: 1, max: 600 }),
      (sizes, step) => {
        const messages = sizes.map((size) =>
          envelope("event", { topic: "t", payload: Buffer.alloc(size, size) }),
        );
        const bytes = Buffer.concat(messages.map(encodeFrame));
        const chunks = Array.from({ length: Math.ceil(bytes.length / step) }, (_, at) =>
          bytes.subarray(at * step, (at + 1) * step),
        );
        expect(decodeAll(chunks)).toEqual(messages);
      },
    ),
    { numRuns: cases(200) },
  );
});

test("a damaged frame is EPROTO or still a message, and nothing else", () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 8, 20, 0x7f, 0xfe, 0xff)), {
    minLength: 1,
    maxLength: 4,
  });
  fc.assert(
    fc.property(fc.constantFrom(...frames), damage, (frame, changes) => {
      const bytes = Buffer.from(frame);
      for (const [at, value] of changes) bytes[at % 2 ? at % 32 : bytes.length - 1 - (at % 22)] = value;
      try {
        for (const message of decodeAll([bytes])) expect(decodeAll([encodeFrame(message)])).toHaveLength(1);
      } catch (error) {
        expect(error.code).toBe("EPROTO");
      }
    }),
    { numRuns: 5000 },
  );
});

test("an oversized frame is refused from its header", () => {
  expect(() => decodeAll([Buffer.from("1200eeff7fffffff", "hex")])).toThrow("32 MiB");
});

test("JSON keeps 64-bit numbers exact, and leaves strings and floats alone", () => {
  const text = '{"id":18446744073709551615,"s":"\\":18446744073709551615","t":1797726698.9990371,"n":-5}';
  expect(parseJson(text)).toEqual({
    id: 2n ** 64n - 1n,
    s: '":18446744073709551615',
    t: 1797726698.999037,
    n: -5,
  });
  expect(String(jsonPayload({ id: 2n ** 63n + 1n }))).toBe('{"id":9223372036854775809}\0');
});

test.each([
  "6731191091817518",
  "0x17e9fb8df16c2e",
  "0017.e9fb.8df1.6c2e",
  "job.0017.e9fb.8df1.6c2e",
  "ƒuZZybuNNy",
  " fuZZybuNNy\n",
])("job id %j", async (text) => {
  expect(await parseJobId(text)).toBe(6731191091817518n);
});

test("job ids are exact to 64 bits, and no further", async () => {
  for (const text of ["18446744073709551615", "ffff.ffff.ffff.ffff", "ƒjpXCZedGfVQ"])
    expect(await parseJobId(text)).toBe(2n ** 64n - 1n);
  for (const text of ["", "18446744073709551616", "f0", "ƒ", "0x", "1.2", "-1", "--help", "12a"])
    await expect(parseJobId(text)).rejects.toThrow("error parsing jobid");
});
