import { expect, test } from "vitest";
import { fx, lines, requires, SSH, sshd } from "../support/harness.ts";

requires("sshd");
const STOCK = ["MaxStartups 10:30:100"];

/** The tests' ssh_config allows far longer. */
const DEFAULT_LIMIT = ["-o", "ConnectTimeout=10"];

test("200 hosts behind one stock sshd each run once", { tags: "large" }, async () => {
  const { port } = await sshd(STOCK);
  const { code, stdout } = await fx([
    ...SSH,
    ...DEFAULT_LIMIT,
    "-w",
    `node[1-200]:${port}`,
    "printenv",
    "FLUX_EXEC_HOST",
  ]);
  expect([code, lines(stdout).length, new Set(lines(stdout)).size]).toEqual([0, 200, 200]);
});

test("200 hosts behind one jump host share a connection to it", { tags: "large" }, async () => {
  const jump = await sshd(STOCK);
  const { code, stdout } = await fx([
    ...SSH,
    ...DEFAULT_LIMIT,
    "-J",
    `bastion:${jump.port}`,
    "-w",
    "node[1-200]",
    "echo",
    "ok",
  ]);
  expect([code, stdout, jump.logins()]).toEqual([0, "ok\n".repeat(200), 1]);
});
