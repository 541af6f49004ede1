// --audit against real syslog daemons: one for the launcher, and one for each host.
import { existsSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { auditLines } from "../../src/exec/audit/lines.ts";
import {
  broker,
  file,
  folderOf,
  read,
  requires,
  root,
  run,
  SSH,
  scratch,
  sshd,
  start,
  until,
} from "../support/harness.ts";

test("no text can break a line or make it too long, and all of it can be read back", () => {
  const check = (command) => {
    const lines = auditLines("id", { user: "u", command });
    for (const line of lines) expect(line).toMatch(/^run=id [ -~]{1,820}$/);
    const whole = lines.map((line) => line.replace(/^run=id (part=\d+\/\d+ )?/, "")).join("");
    expect(JSON.parse(whole.replace('user="u" command=', ""))).toEqual(command);
  };
  fc.assert(
    fc.property(
      fc.array(fc.string({ unit: "binary", maxLength: 300, size: "max" }), { maxLength: 5 }),
      check,
    ),
  );
  expect(auditLines("id", { command: "x".repeat(1e6) }).at(-1)).toMatch(
    /^run=id part=40\/40 {2}cut=\d+ sha256=\w{64}$/,
  );
});

/** Shell code that gives a mount namespace its own /dev/log. */
const withLogAt = (socket) =>
  `d=${scratch()}; mount --rbind /dev $d; mount -t tmpfs none /dev; for f in $d/*; do ln -s $f /dev/; done; ln -sfn ${socket} /dev/log`;

async function syslog() {
  const folder = scratch();
  const [socket, path] = [join(folder, "socket"), join(folder, "log")];
  const config = `module(load="imuxsock" SysSock.Name="${socket}")\nauthpriv.* action(type="omfile" file="${path}")`;
  const daemon = start(["rsyslogd", "-n", "-f", file(config), "-i", join(folder, "pid")]);
  await until(() => existsSync(socket));
  const lines = () => read(path).match(/(?<= flux-exec: ).*/g) ?? [];
  return {
    socket,
    all: () => read(path),
    has: (count) => until(() => lines().length >= count && lines()),
    kill: () => daemon.child.kill("SIGKILL") && daemon.done,
  };
}

describe.each([
  ["util-linux's logger and the helper", ":", "python"],
  ["busybox's logger and the wrapper", "mount --bind /usr/bin/busybox /usr/bin/logger", "sh"],
])("with %s", (_, prelude, helper) => {
  requires("root", "rsyslogd", "busybox");

  async function site() {
    const [here, there] = await Promise.all([syslog(), syslog()]);
    const server = await sshd([], { prelude: `${withLogAt(there.socket)}; ${prelude}` });
    const launch = (argv, options) =>
      run(
        ["unshare", "--mount", "sh", "-ec", `${withLogAt(here.socket)}; exec "$@"`, "sh", ...argv],
        options,
      );
    const hosts = [...SSH, `--helper=${helper}`, "-w", `node:${server.port}`];
    const audited = (program, args, options) => launch([program, "--audit", ...hosts, ...args], options);
    return { here, there, server, hosts, launch, audited };
  }

  test("both ends log who ran what, over one login, and the text forges no line", async () => {
    const { here, there, server, audited } = await site();
    const text = 'a\nDec 24 00:00:00 node flux-exec: run=0 user="eve"\r\x1b';
    const result = await audited(
      "flux-exec",
      ["--json", "--user=sudoer", "--sudo", "-d", "/", "echo", text],
      { env: { SUDO_USER: "ann" } },
    );
    expect([result.code, server.logins(), "phasesMs" in JSON.parse(result.stdout)]).toEqual([0, 1, false]);
    const [[line], ours] = await Promise.all([there.has(1), here.has(2)]);
    expect(line).toMatch(/^run=\w{12} user="root" sudo_user="ann" from="\S+" sudo=true cwd="\/" command=/);
    expect([JSON.parse(line.split("command=")[1]), there.all().match(/^.*eve.*$/gm).length]).toEqual([
      ["echo", text],
      1,
    ]);
    expect(ours).toEqual([line, `${line.split(" ")[0]} count=1 hosts="node"`]);
  });

  test("a copy names its target, a script its sum, and the prompt each line", async () => {
    const { there, audited } = await site();
    const target = join(scratch(), "target");
    expect((await audited("flux-copy", [file("text"), target])).code).toBe(0);
    expect((await audited("flux-exec", ["--script", file("")])).code).toBe(0);
    expect((await audited("flux-exec", ["--interactive"], { input: "x=1\necho $x\n" })).stdout).toMatch(
      /^1$/m,
    );
    expect(await there.has(4)).toEqual(
      [`target="${target}"`, 'script_sha256="e3b0c442', 'line="x=1"', 'line="echo $x"'].map((part) =>
        expect.stringContaining(part),
      ),
    );
  });

  test("a host whose daemon has died runs nothing, in any kind of run", async () => {
    const { there, audited, hosts, launch } = await site();
    const mark = join(scratch(), "ran");
    await there.kill();
    const started = await broker(hosts);
    for (const result of [
      await audited("flux-exec", ["touch", mark]),
      await audited("flux-copy", [file(""), mark]),
      await audited("flux-exec", ["--interactive"], { input: `touch ${mark}\ntouch ${mark}\n` }),
      await launch(["flux-exec", "--audit", "--bg", "touch", mark], started),
    ])
      expect(result).toMatchObject({
        code: 1,
        stderr: expect.stringContaining("not run, since the host cannot log it"),
      });
    expect(existsSync(mark)).toBe(false);
  });

  test("nor does any host, if the launcher cannot log", async () => {
    const { here, audited, server, launch } = await site();
    await here.kill();
    const env = { XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": "audit = true" }) };
    expect(await launch([`${root}bin/compat/pdsh`, "-Rexec", "-w", "n", "echo"], { env })).toMatchObject({
      code: 1,
      stdout: "",
    });
    expect([await audited("flux-exec", ["echo", "ran"]), server.logins()]).toEqual([
      {
        code: 1,
        stdout: "",
        stderr: expect.stringContaining("the machine that runs flux-exec cannot log it"),
      },
      0,
    ]);
  });
});
