import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeBytes, encodeBytes } from "../../src/base/bytes.ts";
import { parseDuration } from "../../src/base/duration.ts";
import { printable } from "../../src/base/text.ts";

test("any bytes, and any text, survive as a string", () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => encodeBytes(decodeBytes(Buffer.from(bytes))).equals(bytes)),
  );
  fc.assert(
    fc.property(fc.string({ unit: "grapheme" }), (text) => encodeBytes(text).equals(Buffer.from(text))),
  );
});

test("durations", () => {
  expect(["10", "0.5", "90s", "5m", "1h"].map(parseDuration)).toEqual([
    10_000, 500, 90_000, 300_000, 3_600_000,
  ]);
  for (const text of ["", "0", "-1", "1e3", "5 m", "1y", "999d"])
    expect(() => parseDuration(text)).toThrow(JSON.stringify(text));
});

test("a host's text loses its control characters", () => {
  expect(printable("\x1b[31mred\x1b]0;title\x07\r\nnext\x9b\u202e\x08")).toBe("red next");
});
