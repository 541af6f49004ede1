import { copyFileSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { exec, open } from "../../src/index.ts";
import { PASSWORD } from "../support/accounts.ts";
import { fleet, requires, SSH, scratch, until } from "../support/harness.ts";
import { freePort, startSshd } from "../support/servers.ts";

requires("root");

/** Reboots a host that has the settings `before` until then, and comes back without keys and with `after`. */
async function reboot({ before = [], after = [], wait = 60_000, ...options }) {
  const [folder, port] = [scratch(), await freePort()];
  const [keys, ran] = [join(folder, "keys"), join(folder, "ran")];
  const restoreKeys = () => copyFileSync(join(fleet.folder, "id.pub"), keys);
  const boot = async (settings) => {
    const all = [`AuthorizedKeysFile ${keys}`, ...settings];
    const server = await startSshd(fleet.folder, all, { port, prelude: ":", pidNamespace: true });
    onTestFinished(() => server.stop("SIGKILL"));
    return server;
  };
  restoreKeys();
  const first = await boot(before);
  const handle = await open(`hosts://plain@node0:${port}`, { sshConfig: SSH[1], ...options });
  onTestFinished(() => handle.close());
  const result = Promise.resolve(exec(handle, ["touch", ran], { reboot: true, wait }));
  await until(() => existsSync(ran));
  await first.stop("SIGKILL");
  writeFileSync(keys, "");
  rmSync(ran);
  const second = await boot(after);
  const refusals = () => second.log().match(/authenticating user plain/g)?.length ?? 0;
  return { result, restoreKeys, refusals, log: second.log, ranAgain: () => existsSync(ran) };
}

test.each(["ssh2", "openssh"])("keys that arrive after sshd are waited for, with %s", async (transport) => {
  const { result, restoreKeys, refusals, ranAgain } = await reboot({ transport });
  await until(refusals);
  restoreKeys();
  expect([(await result).exitCode, ranAgain()]).toEqual([0, false]);
});

test("keys that never arrive get few tries", async () => {
  const { result, refusals } = await reboot({ wait: 8000 });
  expect(JSON.stringify([...(await result).ranks.values()])).toMatch(
    /came back from the reboot, but: .*refused/,
  );
  expect(refusals()).toBeLessThanOrEqual(3);
});

test("a password is never sent again", async () => {
  const after = ["PasswordAuthentication yes"];
  const { result, log } = await reboot({ after, askPass: true, prompt: async () => "wrong" });
  expect([(await result).exitCode, log().match(/^Failed password/gm).length]).toEqual([68, 1]);
});

test("a host that took a password before gets no second try", async () => {
  const before = ["PasswordAuthentication yes", "PubkeyAuthentication no"];
  const { result, refusals } = await reboot({ before, askPass: true, prompt: async () => PASSWORD });
  expect([(await result).exitCode, await until(refusals)]).toEqual([68, 1]);
});
