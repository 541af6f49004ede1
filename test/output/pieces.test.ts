import fc from "fast-check";
import { expect, test } from "vitest";
import { fileNames } from "../../src/hosts/file-names.ts";
import { Inventory } from "../../src/hosts/inventory.ts";
import { labelLines } from "../../src/output/label.ts";
import { formatProgress } from "../../src/output/progress.ts";
import { OutputStore } from "../../src/output/store.ts";
import { TerminalLabeller } from "../../src/output/terminal-labeller.ts";

test("every line gets its label, short or long", () => {
  const text = fc.string({ unit: fc.constantFrom("\n", "\xff", "\r", "x".repeat(70)), maxLength: 30 });
  fc.assert(
    fc.property(text, fc.boolean(), (input, continuing) => {
      const expected = input.replace(/[^\n]*\n|[^\n]+/g, (line, at) =>
        at === 0 && continuing ? line : `7: ${line}`,
      );
      expect(
        labelLines(Buffer.from(input, "latin1"), Buffer.from("7: "), continuing).toString("latin1"),
      ).toBe(expected);
    }),
  );
});

test("the store gives one object for equal outputs, however they were cut", () => {
  fc.assert(
    fc.property(fc.nat(100_000), fc.integer({ min: 500, max: 70_000 }), (length, step) => {
      const bytes = Buffer.alloc(length, "abcdefg");
      const store = new OutputStore();
      store.append(0, "stdout", bytes);
      for (let at = 0; at < length; at += step) store.append(1, "stdout", bytes.subarray(at, at + step));
      store.append(2, "stdout", Buffer.concat([bytes, Buffer.of(0)]));
      const [whole, cut, longer] = [0, 1, 2].map((rank) => store.take(rank, "stdout"));
      expect([whole === cut, whole === longer, Buffer.concat([...store.read(cut)]).equals(bytes)]).toEqual([
        true,
        false,
        true,
      ]);
    }),
  );
});

test("file names are distinct, and stay in their folder", () => {
  const names = ["a", "a", "a.1", "B", "b", "../x", "::1"].map((name) => ({ name }));
  expect(fileNames(new Inventory(names))).toEqual(["a.0", "a#1", "a.1", "B.3", "b.4", "_._x", "::1"]);
});

test("the progress line fits any width", () => {
  const counts = { queued: 0, connecting: 1, running: 2, done: 1020, failed: 1 };
  expect(formatProgress(counts, 65, "n[1-3]", 80)).toBe(
    "1m05s: 1 connecting, 2 running, 1020 done, 1 failed; waiting for n[1-3]",
  );
  for (let width = 1; width < 80; width++)
    expect(formatProgress(counts, 65, "n[1-3]", width).length).toBeLessThan(width);
});

test.each(["\v", "\f"])("%j cannot take the cursor off its labelled line", (control) =>
  expect(String(new TerminalLabeller(Buffer.from("L: ")).render(Buffer.from(`a${control}b\n`), false))).toBe(
    "L: ab\n",
  ),
);
