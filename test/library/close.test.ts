import { describe, expect, test } from "vitest";
import { exec, open, spawn } from "../../src/index.ts";
import { requires, SSH, until } from "../support/harness.ts";

requires("root", "sudo");

describe.each([
  ["ssh2", "sh", false],
  ["openssh", "sh", false],
  ["ssh2", "sh", true],
  ["ssh2", "python", true],
])("closing a handle with unread output (%s, helper %s, sudo %s)", (transport, helper, sudo) => {
  const opened = () => open("hosts://sudoer@node0", { sshConfig: SSH[1], transport, helper });

  test("settles spawn's result", async () => {
    const handle = await opened();
    const { stdout, result } = (await spawn(handle, ["yes"], { sudo })).get(0);
    await until(() => stdout.readableLength >= stdout.readableHighWaterMark);
    await handle.close();
    expect((await result).exitCode).toBe(68);
  });

  test("settles an exec whose loop has stalled", async () => {
    const handle = await opened();
    const execution = exec(handle, ["yes"], { sudo });
    await execution[Symbol.asyncIterator]().next();
    // By the time that this much has come, the first command is being held back.
    await exec(handle, ["head", "-c", "8000000", "/dev/zero"], { sudo });
    await handle.close();
    expect((await execution).exitCode).toBe(68);
  });
});
