import { describe, expect, test, vi } from "vitest";
import { selectRanks } from "../../src/exec/select/select.ts";
import { readHostsFile } from "../../src/hosts/file.ts";
import { file } from "../support/harness.ts";

const inventory = await readHostsFile(file("n[0-3]\n10.0.0.1\nx:1\nx:2\n[gpu]\nn[2-3]\n"), () => {});
const select = (options, job) =>
  selectRanks(inventory, options, { warn: expect.unreachable, note() {} }, job);

test.each([
  [{}, [0, 1, 2, 3, 4, 5, 6]],
  [{ rank: "[3,1]" }, [1, 3]],
  [{ rank: "n[1-2],10.0.0.1,0" }, [0, 1, 2, 4]],
  [{ rank: "@gpu", exclude: "n3" }, [2]],
  [{ rank: "x" }, [5, 6]],
  [{ rank: "x:2" }, [6]],
  [{ rank: "all!@gpu!x" }, [0, 1, 4]],
  [{ rank: "n[0-2],x&n[2-9]" }, [2]],
  [{ rank: "@gpu^n[1-2]^n9" }, [1, 3]],
  [{ rank: "n[2-9]!n[4-9]" }, [2, 3]],
  [{ rank: "0-99&@gpu" }, [2, 3]],
  [{ rank: "0-6/3,n[0-3/2]" }, [0, 2, 3, 6]],
  [{ rank: "n?", exclude: "*3" }, [0, 1, 2]],
  [{ rank: "x*:1" }, [5]],
  [{ exclude: "n*!n1" }, [1, 4, 5, 6]],
  [{ rank: `^${file("n1\nx:2\n")}` }, [1, 6]],
  [{ exclude: `^${file("N1.example.com\nroot@n2\nx\nelsewhere\n")}` }, [0, 3, 4]],
  [{ exclude: ["0-1", "@gpu", "6-2147483647"] }, [4, 5]],
])("%j", async (options, ranks) => expect(await select(options)).toEqual(ranks));

test.each([
  [{ rank: "6-2147483647" }, "EHOSTUNREACH", "7-2147483647"],
  [{ rank: "n[3-5]" }, "EHOSTUNREACH", "n[4-5]"],
  [{ rank: "@cpu" }, "EHOSTUNREACH", "the groups are gpu"],
  [{ exclude: "n9" }, "EINVAL", "n9"],
  [{ exclude: "@cpu" }, "EINVAL", "@cpu"],
  [{ rank: "m*" }, "EHOSTUNREACH", "matches none"],
  [{ exclude: "m*" }, "EINVAL", "matches none"],
  [{ rank: `^${file("n1\nn7\n")}` }, "EHOSTUNREACH", "n7"],
  [{ exclude: `^${file("# none\n")}` }, "EINVAL", "no hosts"],
  [{ rank: "all!" }, "EINVAL", "nothing follows"],
  [{ rank: "all!@cpu" }, "EHOSTUNREACH", "@cpu"],
  [{ exclude: "a[1-600000],b[1-600000]" }, "E2BIG", "1,000,000"],
  [{ rank: "" }, "EINVAL", "No targets specified"],
  [{ exclude: "all" }, "EINVAL", "No targets specified: every one of the chosen ranks is excluded"],
  ...["01", "3-0", "0-", "-5", "[0", "4.2", "1e3"].map((rank) => [{ rank }, "EINVAL", "bad idset"]),
])("%j is %s", async (options, code, text) => {
  await expect(select(options)).rejects.toThrow(
    expect.objectContaining({ code, message: expect.stringContaining(text) }),
  );
});

test("within a job numbers count its nodes, in its own order", async () => {
  const job = [3, 1, 2];
  expect(await select({ rank: "0" }, job)).toEqual([3]);
  expect(await select({ exclude: "0,9" }, job)).toEqual([1, 2]);
  expect(await select({ rank: "@gpu" }, [0, 2])).toEqual([2]);
  await expect(select({ rank: "3" }, job)).rejects.toThrow("the job's nodes are 0-2");
  await expect(select({ rank: "3" }, [4])).rejects.toThrow("the job's only node is 0");
  await expect(select({ rank: "n0" }, job)).rejects.toThrow("does not run on n0");
});

test("a Flux configuration cannot have groups, so those of the default hosts file hold for it", async () => {
  const hosts = await readHostsFile(file('[bootstrap]\nhosts = ["n[0-2]"]\n'), () => {});
  vi.stubEnv("FLUX_EXEC_HOSTFILE", file("n2\n[db]\nn1\n"));
  const chosen = (selection) => selectRanks(hosts, selection, { warn: expect.unreachable, note() {} });
  expect([await chosen({ exclude: "@db" }), await chosen({ rank: "@ungrouped" })]).toEqual([[0, 2], [2]]);
});

describe("a name that is outside the job", async () => {
  const hosts = await readHostsFile(file("me@n[0-3]\n[gpu]\nme@n[0,3]\n"), () => {});
  const inJob = (rank) => selectRanks(hosts, { rank }, { warn: expect.unreachable, note() {} }, [2, 3]);

  test.each([["me@n[1-2]"], ["n1,@gpu"], [["@gpu", "n1"]], ["n[0-3]!@gpu"], [`n1,^${file("n2", "a@b")}`]])(
    "is an error in %j",
    (rank) => expect(inJob(rank)).rejects.toThrow(/does not run on (me@)?n1$/),
  );

  test.each(["n[0,2]!@gpu", "n[0,2]!*0", "n[0,2]!me@n0", "n[0,2-3]^@gpu", `n[0,2]!^${file("n0")}`])(
    "is no error once %j has taken it out",
    async (rank) => expect(await inJob(rank)).toEqual([2]),
  );
});
