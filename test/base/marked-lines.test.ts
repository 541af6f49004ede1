import fc from "fast-check";
import { expect, test } from "vitest";
import { MarkedLines } from "../../src/base/marked-lines.ts";

test("messages come out whole and data unchanged, however the stream is cut", () => {
  const data = fc.string({ unit: fc.constantFrom("\x1e", "\x1et", "\x1eto", "x", "\n") });
  fc.assert(
    fc.property(fc.array(data, { minLength: 1 }), fc.integer({ min: 1, max: 9 }), (pieces, step) => {
      const stream = Buffer.from(pieces.join("\x1etok exit 3\n"));
      const [chunks, messages] = [[], []];
      const filter = new MarkedLines(
        "\x1etok ",
        (chunk) => chunks.push(chunk),
        (words) => messages.push(words),
      );
      for (let at = 0; at < stream.length; at += step) filter.push(stream.subarray(at, at + step));
      filter.flush();
      expect(Buffer.concat(chunks).toString()).toBe(pieces.join(""));
      expect(messages).toEqual(pieces.slice(1).map(() => ["exit", "3"]));
    }),
  );
});
