import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { file, fleet, fx, lines, read, requires, scratch, sshd, WITH_SSH_10 } from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

requires("sshd");
const TESTS_CONFIG = join(fleet.folder, "ssh_config");

/** A port that leads to `port`, with a round trip of 100 ms. */
async function farAway(port) {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", allowHalfOpen: true, noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.on("data", (chunk) => setTimeout(() => to.write(chunk), 50));
      for (const event of ["end", "error"]) from.on(event, () => setTimeout(() => to.end(), 50));
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** Options under which hosts named node* are behind a bastion that has these settings. */
function behind(route, ...settings) {
  const inner = file(`${settings.join("\n")}\n${read(TESTS_CONFIG)}`);
  const way = route === "ProxyJump" ? "bastion" : `ssh -F ${inner} -W %h:%p bastion`;
  const blocks = [
    "ConnectTimeout 10",
    "Host node*",
    `${route} ${way}`,
    "Host bastion",
    ...settings,
    "Host *",
  ];
  return ["-F", file(`${blocks.join("\n")}\n${read(TESTS_CONFIG)}`)];
}

describe("a stock bastion, 100 ms away", () => {
  requires("openssh10");

  test.each([
    ["ProxyCommand", "ssh2"],
    ["ProxyJump", "openssh"],
  ])("48 hosts each run once, by %s and %s", { tags: "large" }, async (route, transport) => {
    const bastion = await sshd(["MaxStartups 10:30:100"], { version: 10, penalties: true });
    const options = [...behind(route, `Port ${await farAway(bastion.port)}`), `--transport=${transport}`];
    const { stdout, stderr } = await fx([...options, "-w", "node[1-48]", "printenv", "FLUX_EXEC_HOST"], {
      env: WITH_SSH_10,
    });
    expect([stderr, lines(stdout).length, new Set(lines(stdout)).size]).toEqual(["", 48, 48]);
    expect(bastion.log()).toContain("drop connection");
  });
});

describe.each(["ssh2", "openssh"])("ProxyCommand ssh -W, with %s", (transport) => {
  test("a login that the bastion refuses is not repeated", async () => {
    const bastion = await sshd(["AuthorizedKeysFile /dev/null"]);
    const options = [...behind("ProxyCommand", `Port ${bastion.port}`), `--transport=${transport}`];
    expect(await fx([...options, "-w", "node0", "true"])).toMatchObject({
      code: 68,
      stderr: expect.stringContaining("Permission denied"),
    });
    expect(bastion.log().match(/authenticating user/g)).toHaveLength(1);
  });

  describe("on a terminal", () => {
    requires("tmux");

    test("its host key and passphrase are asked for once, while the bastion is full and others run", async () => {
      const key = join(scratch(), "key");
      execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-a", "1", "-N", "open sesame", "-f", key]);
      const bastion = await sshd([`AuthorizedKeysFile ${key}.pub`, "MaxStartups 3"]);
      const settings = [`Port ${bastion.port}`, `IdentityFile ${key}`, `UserKnownHostsFile ${file("")}`];
      const options = [...behind("ProxyCommand", ...settings), `--transport=${transport}`];
      const screen = await terminal();
      screen.run(
        `flux-exec ${options.join(" ")} -nw 'node[1-6],direct' -c 'printenv FLUX_EXEC_HOST >>${key}.out'`,
      );
      await screen.shows(/Trust and remember it/);
      await expect.poll(() => read(`${key}.out`), { timeout: 60_000 }).toBe("direct\n");
      screen.enter("yes");
      await screen.shows(/Passphrase for/);
      screen.enter("open sesame");
      expect([await screen.status(), lines(read(`${key}.out`)).length]).toEqual([0, 7]);
      expect(screen.screen().match(/Trust and remember|Passphrase for/g)).toHaveLength(2);
    });
  });
});
