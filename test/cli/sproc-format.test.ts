import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RowFormat } from "../../src/cli/sproc/format.ts";
import { requires } from "../support/harness.ts";

const ROW = { pid: 4321, state: "R", label: "mönitor", rank: 7, cmd: "vmstat" };

describe("beside Python", () => {
  requires("python3");
  test("generated formats give the same line", () => {
    const maybe = (...choices) => fc.constantFrom("", ...choices);
    const common = [maybe("<", ">", "^", "*<", ":>", "é^"), maybe("1", "6", "13")];
    const text = fc.tuple(
      fc.constantFrom("{label:", "{cmd:", "{state:"),
      ...common,
      maybe(".0", ".3"),
      maybe("s"),
    );
    const number = fc.tuple(fc.constantFrom("{pid:", "{rank:"), ...common, maybe("d"));
    const field = fc.oneof(text, number).map((parts) => `${parts.join("")}}`);
    const part = fc.oneof(field, fc.constantFrom(" ", "{{", "}}", "a:b", "{pid}", "{pid:07}"));
    const formats = fc.sample(
      fc.array(part).map((parts) => parts.join("")),
      500,
    );
    const program =
      "import json, sys; row, all = json.load(sys.stdin); print(json.dumps([f.format(**row) for f in all]))";
    const theirs = JSON.parse(
      execFileSync("python3", ["-c", program], { input: JSON.stringify([ROW, formats]) }),
    );
    expect(formats.map((format) => new RowFormat(format).lines([ROW])[0])).toEqual(theirs);
  });
});

test("earlier keys sort first, numbers as numbers, and no label before any", () => {
  const rows = [
    { pid: 9, label: "a" },
    { pid: 10, label: "a" },
    { pid: 1, label: "" },
  ].map((own) => ({ ...ROW, ...own }));
  expect(new RowFormat("sort:label,-pid {label}{pid}").lines(rows)).toEqual(["-1", "a10", "a9"]);
});

test.each(["{", "a}", "{}", "{toString}", "{pid:x}", "{cmd!r}", "sort:size {pid}"])(
  "%s is refused",
  (format) => {
    expect(() => new RowFormat(format)).toThrow(expect.objectContaining({ code: "EINVAL" }));
  },
);
