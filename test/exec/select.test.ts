import { expect, test } from "vitest";
import { selectRanks } from "../../src/exec/select.ts";
import { parseSections } from "../../src/hosts/sections.ts";

const inventory = parseSections("n[0-3]\n10.0.0.1\nx:1\nx:2\n[gpu]\nn[2-3]\n", "f", () => {});

test.each([
  [{}, [0, 1, 2, 3, 4, 5, 6]],
  [{ rank: "[3,1]" }, [1, 3]],
  [{ rank: "n[1-2],10.0.0.1,0" }, [0, 1, 2, 4]],
  [{ rank: "@gpu", exclude: "n3" }, [2]],
  [{ rank: "x" }, [5, 6]],
  [{ rank: "x:2" }, [6]],
  [{ exclude: ["0-1", "@gpu", "6-2147483647"] }, [4, 5]],
])("%j", (options, ranks) => expect(selectRanks(inventory, options)).toEqual(ranks));

test.each([
  [{ rank: "6-2147483647" }, "EHOSTUNREACH", "7-2147483647"],
  [{ rank: "n[3-5]" }, "EHOSTUNREACH", "n[4-5]"],
  [{ rank: "@cpu" }, "EHOSTUNREACH", "the groups are gpu"],
  [{ exclude: "n9" }, "EINVAL", "n9"],
  [{ exclude: "@cpu" }, "EINVAL", "@cpu"],
  [{ rank: "" }, "EINVAL", "No targets specified"],
  [{ exclude: "all" }, "EINVAL", "No targets specified"],
  ...["01", "3-0", "0-", "-5", "[0", "4.2", "1e3"].map((rank) => [{ rank }, "EINVAL", "bad idset"]),
])("%j is %s", (options, code, text) => {
  expect(() => selectRanks(inventory, options)).toThrow(
    expect.objectContaining({ code, message: expect.stringContaining(text) }),
  );
});

test("within a job numbers count its nodes, in its own order", () => {
  const job = [3, 1, 2];
  expect(selectRanks(inventory, { rank: "0" }, job)).toEqual([3]);
  expect(selectRanks(inventory, { exclude: "0,9" }, job)).toEqual([1, 2]);
  expect(selectRanks(inventory, { rank: "@gpu" }, [0, 2])).toEqual([2]);
  expect(() => selectRanks(inventory, { rank: "3" }, job)).toThrow("the job's nodes are 0-2");
  expect(() => selectRanks(inventory, { rank: "n0" }, job)).toThrow("does not run on n0");
});
