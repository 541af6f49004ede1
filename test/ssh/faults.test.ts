import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { copyFaultRound } from "../support/copy-faults.ts";
import { faultRound } from "../support/faults.ts";
import { requires } from "../support/harness.ts";

requires("sshd");
const { seed } = fc.readConfigureGlobal();

describe("whatever breaks, and whenever: one outcome, no false 0, no second run, no half input, nothing left", () => {
  // No process limit holds for root.
  requires("root");

  const anyFault = async (transport, helper, launcher, workers) => {
    const { happened, results } = await faultRound({ transport, helper, launcher, seed, workers });
    expect(new Set(happened)).toEqual(new Set(["cut", "reset", "stall", "fork", launcher ?? "cut"]));
    expect(results.filter(({ error }) => /may have run/.test(error)).length).toBeGreaterThan(2);
  };
  test("ssh2, python", () => anyFault("ssh2", "python", "SIGSTOP"));
  test.each([
    ["ssh2", "sh", undefined, 1],
    ["ssh2", "python", "SIGSTOP", 3],
    ["ssh2", "sh", undefined, 3],
    ["openssh", "python", undefined, 1],
    ["openssh", "sh", "SIGSTOP", 1],
  ])("%s, %s, launcher: %s, workers: %i", { tags: "large" }, anyFault);

  test.each([
    ["python", "SIGKILL"],
    ["sh", "SIGKILL"],
    ["python", "SIGINT"],
    ["sh", "SIGINT"],
  ])("%s, and the launcher gets %s", { tags: "large" }, async (helper, launcher) => {
    const { happened } = await faultRound({ transport: "ssh2", helper, launcher, seed, kinds: ["fork"] });
    expect(happened).toContain(launcher);
  });
});

describe("whatever breaks in a copy: no half file, no temporary one, no false 0", () => {
  requires("root");

  const anyFault = async (transport, helper, fetch, launcher) => {
    const { happened } = await copyFaultRound({ transport, helper, fetch, launcher, seed });
    expect(happened).toEqual(expect.arrayContaining(launcher ? [launcher] : ["cut", "reset", "stall"]));
  };
  test("ssh2, python", () => anyFault("ssh2", "python", false, undefined));
  test.each([
    ["openssh", "sh", false, "SIGKILL"],
    ["ssh2", "sh", true, undefined],
    ["openssh", "python", true, "SIGINT"],
  ])("%s, %s, fetch: %s, launcher: %s", { tags: "large" }, anyFault);
});
