import { describe, expect, test } from "vitest";
import { fleet, fx, requires, run, SSH, WITH_SSH_10 } from "../support/harness.ts";

requires("sshd", "openssh10");

test("the tests' OpenSSH 10 is that, as server and as client", async () => {
  const { stderr } = await run(["ssh", "-v", ...SSH, "-p", String(fleet.ports.openssh10), "node0", "true"], {
    env: WITH_SSH_10,
  });
  expect(stderr).toMatch(
    /Local version string SSH-2.0-OpenSSH_1\d\..*remote software version OpenSSH_1\d\./s,
  );
});

describe.each([
  ["in process", "ssh2", {}],
  ["with the machine's ssh", "openssh", {}],
  ["with OpenSSH 10's ssh", "openssh", WITH_SSH_10],
])("%s", (_how, transport, env) => {
  test("a command runs on servers of both versions", async () => {
    const hosts = ["-w", `old,new:${fleet.ports.openssh10}`, `--transport=${transport}`];
    expect(await fx([...SSH, ...hosts, "cat"], { env, input: "in\n" })).toEqual({
      code: 0,
      stdout: "in\nin\n",
      stderr: "",
    });
  });
});
