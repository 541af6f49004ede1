import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { PASSWORD } from "../support/accounts.ts";
import { file, fleet, fx, lines, requires, SSH, scratch, sshd, start, until } from "../support/harness.ts";
import { agentWith, BARE, newKey, OK } from "../support/logins.ts";
import { publicKey } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";

requires("sshd");
const id = join(fleet.folder, "id");

async function serverFor(key, ...settings) {
  const server = await sshd([`AuthorizedKeysFile ${key}.pub`, ...settings]);
  return { ...server, host: ["-w", `node0:${server.port}`] };
}

test.each([
  ["RSA", ["rsa", "-b", "2048"], "ssh2"],
  ["RSA in PEM", ["rsa", "-b", "2048", "-m", "PEM"], "ssh2"],
  ["ECDSA", ["ecdsa", "-b", "384"], "ssh2"],
  ["PKCS#8", ["ecdsa", "-m", "PKCS8"], "openssh"],
])("a key in %s, from its file and from an agent", async (_what, args, transport) => {
  const key = newKey(...args);
  const { host } = await serverFor(key);
  expect(await fx([...BARE, ...host, "-v", "-i", key, "echo", "ok"])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(`transport ${transport}`),
  });
  expect(await fx([...BARE, ...host, "echo", "ok"], { env: await agentWith(key) })).toEqual(OK);
});

test("in an agent with many keys, the configured one goes first", async () => {
  const env = await agentWith(...Array.from({ length: 8 }, () => newKey()), id);
  const named = file(publicKey(id), "only.pub");
  expect(await fx([...BARE, "-w", "node0", "-i", named, "echo", "ok"], { env })).toEqual(OK);
  expect(await fx([...BARE, "-w", "node0", "true"], { env })).toMatchObject({
    code: 68,
    stderr: expect.stringMatching(/too many keys.*IdentitiesOnly/),
  });
});

test("an RSA key costs one try, as it does for ssh", async () => {
  const env = await agentWith(...Array.from({ length: 4 }, () => newKey("rsa", "-b", "1024")), id);
  expect(await fx([...BARE, "-w", "node0", "echo", "ok"], { env })).toEqual(OK);
});

test("IdentitiesOnly, IdentityAgent and ForwardAgent", async () => {
  const { SSH_AUTH_SOCK } = await agentWith(id);
  const agent = [...BARE, "-w", "node0", "-o", `IdentityAgent=${SSH_AUTH_SOCK}`];
  expect((await fx([...agent, "-oIdentitiesOnly=yes", "-i", newKey(), "true"])).code).toBe(68);
  expect((await fx([...agent, "-oForwardAgent=yes", "ssh-add", "-L"])).stdout).toContain(publicKey(id));
  expect((await fx([...agent, "ssh-add", "-L"])).code).toBe(2);
});

test("a refused login is explained, and not tried again", async () => {
  const server = await sshd(["LogLevel VERBOSE"]);
  const result = await fx([...BARE, "-w", `node0:${server.port}`, "-i", newKey(), "true"]);
  expect(result).toMatchObject({
    code: 68,
    stderr: expect.stringMatching(/node0: login as \S+ was refused: \d+ keys? tried/),
  });
  expect(server.log().match(/Failed publickey/g)).toHaveLength(1);
});

describe.each(["ssh2", "openssh"])("secrets with %s", (transport) => {
  requires("tmux");
  async function answer(args, ...exchange) {
    const screen = await terminal();
    screen.run(`echo piped | flux-exec ${BARE.join(" ")} --transport=${transport} ${args} cat`);
    for (const [question, reply] of exchange) {
      await screen.shows(question);
      screen.enter(reply);
    }
    const status = await screen.status();
    const text = screen.screen("-J");
    for (const [, reply] of exchange) expect(text).not.toContain(reply);
    return {
      status,
      text,
      ran: text.match(/^piped$/gm)?.length ?? 0,
      asked: text.match(/(Passphrase for|SSH password)/g).length,
    };
  }

  test("an encrypted key is asked about once", async () => {
    const key = join(scratch(), "key");
    copyFileSync(id, key);
    execFileSync("ssh-keygen", ["-p", "-a", "2", "-N", "sesame", "-f", key]);
    expect(await answer(`-w 'node[0-3]' -i ${key}`, [/Passphrase for/, "sesame"])).toMatchObject({
      status: 0,
      ran: 4,
      asked: 1,
    });
    expect(
      (await fx([...BARE, `--transport=${transport}`, "-w", "node0", "-i", key, "true"])).stderr,
    ).toContain("ssh-agent");
  });

  describe("with accounts", () => {
    requires("root");
    test("three wrong keys leave room for a password under MaxAuthTries 4", async () => {
      const { port } = await sshd(["PasswordAuthentication yes", "MaxAuthTries 4"]);
      const args = `-w plain@node0:${port} --ask-pass -i ${newKey()} -i ${newKey()} -i ${newKey()}`;
      expect(await answer(args, [/SSH password/, PASSWORD])).toMatchObject({ status: 0, ran: 1 });
    });

    test.each([
      ["password", ["PasswordAuthentication yes"]],
      ["keyboard-interactive", ["UsePAM yes", "KbdInteractiveAuthentication yes"]],
    ])("a jump host gets a wrong password once, by %s", async (_what, settings) => {
      const [jump, { port }] = [await sshd(settings), await sshd(settings)];
      const args = `-w plain@127.0.0.1:${port} -J plain@127.0.0.1:${jump.port} --ask-pass --wait 20s`;
      const config = `-F ${file(`UserKnownHostsFile /dev/null\nStrictHostKeyChecking no\nPubkeyAuthentication no`)}`;
      const wrong = await answer(`${config} ${args}`, [/SSH password/, "not it"]);
      expect(jump.log().match(/Failed (password|none)|PAM: Authentication failure/g)).toHaveLength(1);
      expect(wrong).toMatchObject({ status: 68, text: expect.stringMatching(/denied|refused/) });
      // Both hosts put the same question.
      expect(await answer(`${config} ${args}`, [/SSH password/, PASSWORD])).toMatchObject({
        status: 0,
        ran: 1,
      });
    });

    test("so does the ssh of a ProxyCommand", async () => {
      const jump = await sshd(["PasswordAuthentication yes"]);
      const ssh = `ssh -F none -oUserKnownHostsFile=/dev/null -oStrictHostKeyChecking=no -oPubkeyAuthentication=no`;
      const args = `-w node0:${jump.port} --wait 20s -o 'ProxyCommand=${ssh} -p %p -W %h:%p plain@127.0.0.1'`;
      expect(await answer(args, [/SSH password/, "not it"])).toMatchObject({ status: 68 });
      expect(jump.log().match(/Failed (password|none)/g)).toHaveLength(1);
    });

    test("PreferredAuthentications sets the order", async () => {
      const server = await sshd(["PasswordAuthentication yes"]);
      const args = `-w plain@node0:${server.port} --ask-pass -i ${id} -oPreferredAuthentications=password,publickey`;
      expect(await answer(args, [/SSH password/, PASSWORD])).toMatchObject({ status: 0, ran: 1 });
      expect(server.log()).toContain("Accepted password");
    });

    test.each([
      ["password", ["PasswordAuthentication yes"], "--ask-pass"],
      ["keyboard-interactive", ["UsePAM yes", "KbdInteractiveAuthentication yes"], ""],
      [
        "a password and then a key",
        ["PasswordAuthentication yes", "AuthenticationMethods password,publickey"],
        `--ask-pass -i ${id}`,
      ],
      [
        "a key and then a password",
        ["PasswordAuthentication yes", "AuthenticationMethods publickey,password"],
        `--ask-pass -i ${id}`,
      ],
    ])("%s", async (_what, settings, args) => {
      const server = await sshd(settings);
      const hosts = `-w 'plain@node[0-2]:${server.port}' ${args}`;
      expect(await answer(hosts, [/SSH password/, PASSWORD])).toMatchObject({ status: 0, ran: 3, asked: 1 });
      expect(await answer(hosts, [/SSH password/, "not it"])).toMatchObject({ status: 68, ran: 0, asked: 1 });
      expect(server.log().match(/Failed password|PAM: Authentication failure/g)).toHaveLength(3);
    });
  });
});

describe("auto picks the system's ssh for", () => {
  const sign = (authority, key, ...more) =>
    execFileSync("ssh-keygen", ["-q", "-s", authority, "-I", "test", ...more, `${key}.pub`]);
  const because = (reason) => ({
    code: 0,
    stdout: "ok\n",
    stderr: expect.stringMatching(new RegExp(`transport openssh, because of: .*${reason}`)),
  });

  test("a host certificate", async () => {
    const [authority, key] = [newKey(), newKey()];
    sign(authority, key, "-h", "-n", "127.0.0.1");
    const { port } = await sshd([`HostCertificate ${key}-cert.pub`], { hostKeys: [key] });
    const known = file(`@cert-authority * ${publicKey(authority)}\n`);
    expect(
      await fx([...SSH, "-o", `UserKnownHostsFile=${known}`, "-v", "-w", `node0:${port}`, "echo", "ok"]),
    ).toEqual(because("host certificate"));
  });

  test("a key exchange that only it has, and only on the host that insists", async () => {
    const only = "KexAlgorithms sntrup761x25519-sha512@openssh.com";
    const { port } = await sshd([only]);
    const { stdout, stderr } = await fx([...SSH, "-v", "-w", `node0:${port},node1`, "echo", "ok"]);
    expect(lines(stdout)).toEqual(["ok", "ok"]);
    expect(stderr).toMatch(/node0: .*transport openssh.*key exchange/);
    expect(stderr).toMatch(/node1: .*transport ssh2/);
    const stock = await sshd([], { stock: true });
    expect(await fx([...SSH, "-v", "-o", only, "-w", `node0:${stock.port}`, "echo", "ok"])).toEqual(
      because("KexAlgorithms"),
    );
  });

  test("an option that ssh2 lacks, set by Match exec", async () => {
    const config = file(`Match exec true\nRekeyLimit 1G\nHost *\nRemoteCommand false\nInclude ${SSH[1]}\n`);
    expect(await fx(["-F", config, "-v", "-w", "node0", "echo", "ok"])).toEqual(because("rekeylimit"));
  });

  test("a master that is already logged in", async () => {
    const server = await sshd();
    const socket = join(scratch(), "master");
    const shared = [...SSH, "-o", `ControlPath=${socket}`, "-o", `Port=${server.port}`];
    start(["ssh", ...shared, "-MN", "node0"]);
    await until(() => existsSync(socket));
    expect(await fx([...shared, "-v", "-w", "node0", "echo", "ok"])).toEqual(because("ControlMaster"));
    expect(server.logins()).toBe(1);
  });
});

test("a mistyped -o is one error, before anything runs", async () => {
  expect(await fx([...SSH, "-oPrt=22", "-w", "node[0-3]", "true"])).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/^flux-exec: bad SSH option: .*prt\n$/),
  });
});
