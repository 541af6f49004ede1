// Whatever the configuration, a command runs on the host and as the user that ssh would choose.
import { chmodSync, copyFileSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SshConfig } from "../../src/ssh/config/config.ts";
import {
  file,
  fleet,
  fx,
  lines,
  requires,
  run,
  SSH,
  scratch,
  sh,
  sleeper,
  sshd,
  start,
  until,
  WITH_SSH_10,
} from "../support/harness.ts";
import { makeKey, publicKey } from "../support/servers.ts";

requires("root");
const config = (...lines) => ["-F", file([...lines, "Match all", `Include ${SSH[1]}`].join("\n"))];
const WHO = 'echo "$(id -un) ${SSH_CONNECTION##* }"';

async function master(args, env) {
  const path = /^controlpath (.*)/m.exec((await run(["ssh", "-G", ...args], { env })).stdout)[1];
  const running = start(["ssh", "-M", ...args.slice(0, -1), "-N", args.at(-1)], { env });
  await until(() => existsSync(path));
  return running;
}

describe.each([
  ["the machine's ssh", "ssh", {}],
  ["OpenSSH 10", "openssh10", WITH_SSH_10],
])("with %s", (_which, need, env) => {
  requires(need);

  /** Runs on `db` with both transports, and checks that against ssh. Gives what -v said for the first. */
  async function asSsh(options, expected, more = {}) {
    const how = { env: { ...env, ...more } };
    expect((await run(["ssh", ...options, "-oRemoteCommand=none", "db", WHO], how)).stdout).toBe(expected);
    const results = [];
    for (const transport of ["auto", "openssh"])
      results.push(await fx([...options, "-v", `--transport=${transport}`, "-w", "db", "-c", WHO], how));
    expect(results).toMatchObject([
      { code: 0, stdout: expected },
      { code: 0, stdout: expected },
    ]);
    return results[0].stderr;
  }

  test("Match exec wins over a master for other values, and stays in process", async () => {
    const shared = `ControlPath ${scratch()}/%r-%p`;
    await master([...config(shared), "db"], env);
    const options = config(
      shared,
      "Match originalhost db exec true",
      "User plain",
      `Port ${fleet.ports.oneSession}`,
    );
    expect(await asSsh(options, `plain ${fleet.ports.oneSession}\n`)).toMatch(
      /ssh -G, because of: Match exec.*transport ssh2/s,
    );
  });

  test("Match exec may set ProxyJump and RemoteCommand", async () => {
    const jump = await sshd();
    const options = config('Match exec "test %n = db"', `ProxyJump gw:${jump.port}`, "RemoteCommand false");
    await asSsh(options, `root ${fleet.ports.openssh}\n`);
    expect(jump.logins()).toBe(3);
  });

  test("a master is found behind a jump host by %C, and a dead one is passed over", async () => {
    const server = await sshd();
    const options = config("Host db", `Port ${server.port}`, "ProxyJump gw", `ControlPath ${scratch()}/%C`);
    const running = await master([...options, "db"], env);
    expect([await asSsh(options, `root ${server.port}\n`), server.logins()]).toEqual([
      expect.stringContaining("ControlMaster"),
      1,
    ]);
    process.kill(-running.child.pid, "SIGKILL");
    await running.done;
    expect(await asSsh(options, `root ${server.port}\n`)).toContain("transport ssh2");
  });

  test.each(["ssh2", "openssh"])(
    "$HOME that is not the account's gives one answer: %s",
    async (transport) => {
      const [HOME, server] = [scratch(), await sshd()];
      mkdirSync(join(HOME, ".ssh"));
      copyFileSync(join(fleet.folder, "id"), join(HOME, ".ssh/id_ed25519"));
      copyFileSync(join(fleet.folder, "known_hosts"), join(HOME, ".ssh/known_hosts"));
      writeFileSync(join(HOME, ".ssh/more"), `Port ${server.port}\n`);
      writeFileSync(join(HOME, ".ssh/config"), "Host db\nHostName 127.0.0.1\nUser plain\nInclude more\n");
      const result = await fx([`--transport=${transport}`, "-w", "db", "-c", WHO], { env: { ...env, HOME } });
      expect(result).toMatchObject({ code: 0, stdout: `plain ${server.port}\n` });
    },
  );

  test("DOMAIN\\NAME is a user, wherever one can be given", async () => {
    const folder = scratch();
    const entry = (path, text) =>
      `{ cat ${path}; printf '%s\\n' '${text}'; } > ${folder}/$(basename ${path}); mount --bind ${folder}/$(basename ${path}) ${path}`;
    const prelude = `${entry("/etc/passwd", "CORP\\ann:x:47100:47100::/:/bin/sh")}; ${entry("/etc/shadow", "CORP\\ann:*:19000:0:99999:7:::")}`;
    const { port, logins } = await sshd([], { prelude });
    const inventory = file(`[all]\ndb ansible_port=${port} ansible_user='CORP\\ann'\n`);
    for (const [transport, ...args] of [
      ["ssh2", "--user", "CORP\\ann", "-w", `db:${port}`],
      ["openssh", "-w", `CORP\\ann@db:${port}`],
      ["ssh2", "--hostfile", inventory],
      ["ssh2", "-J", `CORP\\ann@gw:${port}`, "-w", `CORP\\ann@db:${port}`],
      ["openssh", "-J", `CORP\\ann@gw:${port}`, "-w", `CORP\\ann@db:${port}`],
    ])
      expect(await fx([...SSH, `--transport=${transport}`, ...args, "id", "-u"], { env })).toEqual({
        code: 0,
        stdout: "47100\n",
        stderr: "",
      });
    expect(logins()).toBe(7);
  });
});

describe("with OpenSSH 10 alone", () => {
  requires("openssh10");

  test.each(["auto", "openssh"])(
    "Match sessiontype sees a command, though our master runs none: %s",
    async (transport) => {
      const options = config(
        "Match sessiontype shell,exec",
        "User plain",
        "Match user plain",
        `Port ${fleet.ports.oneSession}`,
        "Match sessiontype none",
        "ProxyCommand false",
        "HostKeyAlias tunnel",
      );
      const result = await fx([...options, `--transport=${transport}`, "-w", "db", "-c", WHO], {
        env: WITH_SSH_10,
      });
      expect(result).toEqual({ code: 0, stdout: `plain ${fleet.ports.oneSession}\n`, stderr: "" });
    },
  );
});

test("an ssh that keeps its configuration elsewhere is asked", async () => {
  // As SUSE's, which reads /usr/etc/ssh/ssh_config where /etc has none.
  const [folder, [, elsewhere]] = [scratch(), config("User plain")];
  copyFileSync("/usr/bin/ssh", join(folder, "real"));
  const suse = file(`#!/bin/sh\nexec ${folder}/real -F ${elsewhere} "$@"\n`, "ssh", 0o755);
  const script = `mount -t tmpfs none /etc/ssh; mount --bind ${suse} /usr/bin/ssh; flux-exec -w db id -un`;
  expect((await run(["unshare", "--mount", "sh", "-ec", script])).stdout).toBe("plain\n");
});

test("a changed key is refused in a known_hosts that is named with ~USER", async () => {
  const name = `known-${process.pid}`;
  writeFileSync(`${fleet.folder}/home/plain/${name}`, `* ${publicKey(makeKey(join(scratch(), "other")))}\n`);
  const options = config(`UserKnownHostsFile ~plain/${name}`, "StrictHostKeyChecking accept-new");
  expect(await fx([...options, "-w", "db", "true"])).toMatchObject({
    code: 68,
    stderr: expect.stringContaining("has changed"),
  });
});

test.each(["accept-new", "no"])(
  "with UserKnownHostsFile none, no new key is taken under %s, as by ssh",
  async (strictness) => {
    const options = config("UserKnownHostsFile none", `StrictHostKeyChecking ${strictness}`);
    const refused = (await run(["ssh", ...options, "db", "true"])).code !== 0;
    expect([refused, (await fx([...options, "-w", "db", "true"])).code]).toEqual([true, 68]);
  },
);

test("an included file that others can write stops the run, as it stops ssh", async () => {
  const included = file("Port 1\n");
  chmodSync(included, 0o666);
  expect(await fx([...config(`Include ${included}`), "-w", "db", "true"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("others can write"),
  });
});

test("a host for which ssh refuses the configuration fails alone, with ssh's words", async () => {
  const { code, stdout, stderr } = await fx([
    ...config("Host db", "ControlPath /${NOT_SET}"),
    "-w",
    "db,other",
    "-L",
    "echo",
    "ok",
  ]);
  expect([code, stdout, stderr]).toEqual([
    68,
    "other: ok\n",
    expect.stringMatching(/db: ssh -G failed: .*NOT_SET/),
  ]);
});

test("without an ssh, a plain configuration works and another says what it needs", async () => {
  const hidden = (args) =>
    `PATH=${scratch()} ${process.execPath} $(command -v flux-exec) ${args.join(" ")} -w db echo ok`;
  expect((await sh(hidden(SSH))).stdout).toBe("ok\n");
  expect((await sh(hidden(config("Match exec true")))).stderr).toContain(
    "needs the system's ssh (Match exec)",
  );
});

describe("settings that come from ssh -G", () => {
  test.each(["auto", "openssh"])(
    "refuse a changed key in a known_hosts under $HOME: %s",
    async (transport) => {
      const HOME = scratch();
      mkdirSync(join(HOME, ".ssh"));
      writeFileSync(join(HOME, ".ssh/moved"), `* ${publicKey(makeKey(join(scratch(), "other")))}\n`);
      const options = config(
        "UserKnownHostsFile ~/.ssh/moved",
        "StrictHostKeyChecking accept-new",
        `Match exec "true ${fleet.folder}/home/root"`,
      );
      expect(
        await fx([...options, `--transport=${transport}`, "-w", "db", "true"], { env: { HOME } }),
      ).toMatchObject({
        code: 68,
        stderr: expect.stringContaining("has changed"),
      });
    },
  );

  test("keep keepalives on, unless they are turned off for this host", async () => {
    const keepalive = async (lines, sshOptions) =>
      (
        await new SshConfig({ sshConfig: config(...lines, "Match exec true")[1], sshOptions }).resolve({
          name: "db",
        })
      ).keepaliveMs;
    expect([
      await keepalive(["BatchMode yes", "Host other", "ServerAliveInterval 60"]),
      await keepalive(["ServerAliveInterval 60"]),
      await keepalive([], ["ServerAliveInterval=0"]),
    ]).toEqual([5000, 60_000, 0]);
  });

  test("forward no agent after ForwardAgent no", async () => {
    const socket = join(scratch(), "agent");
    start(["ssh-agent", "-D", "-a", socket]);
    await until(() => existsSync(socket));
    const options = config("Host db", "ForwardAgent no", "Host *", `ForwardAgent ${socket}`);
    const { stdout } = await fx([...options, "-w", "db,other", "-L", "-c", "echo ${SSH_AUTH_SOCK:+agent}"], {
      env: { SSH_AUTH_SOCK: socket },
    });
    expect(lines(stdout)).toEqual(["db: ", "other: agent"]);
  });

  test("do not wait for what a Match exec leaves running, and take a key with % in its name", async () => {
    const [tunnel, key] = [sleeper(), join(scratch(), "key%x")];
    copyFileSync(join(fleet.folder, "id"), key);
    const path = file(
      `Match exec "${tunnel.command} &"\nMatch all\nUserKnownHostsFile ${fleet.folder}/known_hosts\nInclude ${fleet.folder}/bare_config`,
    );
    expect([(await fx(["-F", path, "-i", key, "-w", "db", "echo", "ok"])).stdout, tunnel.count()]).toEqual([
      "ok\n",
      1,
    ]);
  });
});

test("a long banner does not hide the warning about a changed key", async () => {
  const { port } = await sshd([`Banner ${file("Keep out.\n".repeat(600))}`]);
  const known = file(`* ${publicKey(makeKey(join(scratch(), "other")))}\n`);
  const options = config(`UserKnownHostsFile ${known}`, "StrictHostKeyChecking no");
  expect((await fx([...options, "--transport=openssh", "-qw", `db:${port}`, "true"])).stderr).toContain(
    "has changed",
  );
});
