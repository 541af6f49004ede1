// The choice between the helper and the wrapper, and what only the helper does.
import { spawn } from "node:child_process";
import { existsSync, mkdirSync, readdirSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { exec } from "../../src/index.ts";
import { opened } from "../support/handles.ts";
import {
  broker,
  ENV,
  file,
  fleet,
  fx,
  lines,
  read,
  requires,
  SSH,
  scratch,
  sh,
  sleeper,
  sshd,
  start,
  startBroker,
  until,
} from "../support/harness.ts";
import { hostSide, limitProcesses, processesOfPort, untilGone } from "../support/processes.ts";
import { pythonReplacedBy } from "../support/servers.ts";

requires("root");
const on = (port, host = "node0") => [...SSH, "-w", `${host}:${port}`];
const node0 = on(fleet.ports.openssh);
const PARENT = ["-c", "cat /proc/$PPID/comm"];

test("auto chooses host by host, never by the caller's PATH, and -v says which", async () => {
  const planted = dirname(file("#!/bin/sh\necho planted\n", "python3", 0o755));
  const hosts = ["-w", `with,without:${fleet.ports.noPython}`];
  const env = { PATH: `${planted}:${ENV.PATH}`, PYTHONHOME: "/nowhere" };
  const { stdout, stderr } = await fx([...SSH, ...hosts, "-vL", ...PARENT], { env });
  expect(lines(stdout)).toEqual(["with: fx-helper", "without: sh"]);
  expect([
    /with: helper python/.test(stderr),
    /without: helper sh, because of: no Python/.test(stderr),
  ]).toEqual([true, true]);
  for (const [option, why] of [
    ["--helper=python", "--helper=python: no Python"],
    ["--tty", "--tty needs Python on the host"],
  ]) {
    expect(await fx([...SSH, ...hosts, option, "-L", "echo", "ran"])).toEqual({
      code: 1,
      stdout: "with: ran\n",
      stderr: expect.stringContaining(`Error: rank 1: without: ${why}`),
    });
  }
});

test.each([
  ["exits at once", "echo 'Unknown option: -I' >&2; exit 2", /Unknown option/],
  ["lacks a module", `exec "$real" "$1" "import sys; sys.modules['select'] = None; $2" "$3" "$4"`, /select/],
  [
    "prints something else",
    "read length; echo Welcome to this machine; exec cat >/dev/null",
    /does not work/,
  ],
  ["hangs", "exec cat >/dev/null", /timed out/],
])("the wrapper takes over from a Python that %s, on the same login", async (_how, script, reason) => {
  const server = await sshd([], { prelude: pythonReplacedBy(fleet.folder, script) });
  const cwd = scratch();
  const { code, stderr } = await fx([...on(server.port), "-v", "-t4", "-c", "echo >> runs"], { cwd });
  expect([code, read(`${cwd}/runs`), server.logins()]).toEqual([0, "\n", 1]);
  expect(/helper sh, because of: .*/.exec(stderr)?.[0]).toMatch(reason);
});

test("the wrapper takes over under sudo too", async () => {
  const { port } = await sshd([], { prelude: pythonReplacedBy(fleet.folder, "exit 1") });
  expect(await fx([...on(port, "sudoer@node0"), "--sudo", "id", "-u"])).toEqual({
    code: 0,
    stdout: "0\n",
    stderr: "",
  });
});

test("a choice that cannot be honoured is refused before anything runs", async () => {
  const { env } = await broker(["--test-size=1"]);
  for (const [args, message] of [
    [["--helper=sh"], "--helper=sh cannot be used on a broker"],
    [["--test-size=1", "--helper=sh", "--tty"], "--tty needs Python"],
    [["--helper=perl"], "not one of auto, python, sh"],
  ])
    expect(await fx([...args, "echo", "ran"], { env })).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining(message),
    });
  await expect(opened("test://1", { helper: "perl" })).rejects.toMatchObject({ code: "EINVAL" });
  await expect(exec(await opened("test://1"), ["cat"], { outlive: true, input: "x" })).rejects.toMatchObject({
    code: "EINVAL",
  });
});

describe("on a real Flux", () => {
  requires("flux");
  test.each(["--tty", "--outlive", "--helper=sh"])("%s is refused by name", async (option) => {
    const { stdout, stderr } = await sh(`flux start flux-exec ${option} echo ran`);
    expect([stdout, stderr]).toEqual(["", expect.stringContaining(`${option} cannot be used on`)]);
  });
});

describe.each([
  ["posix_spawn", "openssh"],
  ["fork", "oldPython"],
  ["the wrapper", "noPython"],
])("with %s", (_how, server) => {
  const host = on(fleet.ports[server], "plain@node0");

  test("a command inherits nothing of what started it", async () => {
    const script =
      'grep "^SigBlk" /proc/self/status; for s in HUP INT QUIT PIPE TERM USR1 XFSZ ALRM; do sh -c "ulimit -c 0; kill -$s \\$\\$; echo $s ignored"; done 2>/dev/null; ls /proc/$$/fd; env | grep -i "^LC_\\|^fx_\\|^python"';
    const { stdout } = await fx([...host, "--env=-LANG", "-c", script]);
    expect(stdout).toBe(`SigBlk:\t${"0".repeat(16)}\n0\n1\n2\n`);
  });

  test("a real-time signal is a status like any other", async () => {
    expect(await fx([...host, "-c", "kill -34 $$"])).toMatchObject({
      code: 162,
      stderr: "flux-exec: failed on node0\n0: Real-time signal 0\n",
    });
  });

  test("a script without #! runs, and a binary of another machine does not", async () => {
    expect((await fx([...host, file('echo "$1"', "script", 0o755), "a b"])).stdout).toBe("a b\n");
    expect(await fx([...host, file("\x7fELF\0\0\0\n", "binary", 0o755)])).toMatchObject({
      code: 126,
      stdout: "",
    });
  });
});

test("one helper carries all of a login's commands, and a stalled one holds up no other", async () => {
  const server = await sshd(["MaxSessions 1"]);
  const handle = await opened(`hosts://node0:${server.port}`, { sshConfig: SSH[1] });
  const stalled = exec(handle, ["yes"], { input: Buffer.alloc(8e6) });
  const chunks = stalled[Symbol.asyncIterator]();
  await chunks.next();
  const input = Buffer.alloc(5e6, "abc");
  const runs = await Promise.all(
    [1, 2, 3].map(() => exec(handle, ["sh", "-c", "echo $PPID >&2; cat"], { input })),
  );
  expect(runs.map(({ ranks: [{ stdout }] }) => stdout.equals(input))).toEqual([true, true, true]);
  expect([new Set(runs.map(({ ranks }) => String(ranks[0].stderr))).size, server.logins()]).toEqual([1, 1]);
  await chunks.return();
  await handle.close();
  await untilGone(processesOfPort(server.port));
});

test("more ranks on one host than a helper has descriptors for all run at once", async () => {
  const cwd = scratch();
  const script = ": > $FLUX_EXEC_RANK; until [ -e all ]; do sleep 0.5; done";
  const running = start(["sh", "-c", 'ulimit -n 100; exec flux-exec --test-size=40 -nc "$0"', script], {
    cwd,
  });
  await until(() => readdirSync(cwd).length === 40);
  mkdirSync(`${cwd}/all`);
  expect(await running.done).toEqual({ code: 0, stdout: "", stderr: "" });
});

test("the wait status is exact", async () => {
  const script = "case $FLUX_EXEC_RANK in 0) exit 130;; 1) kill -INT $$;; 2) kill -PIPE $$;; esac";
  expect((await fx(["--test-size=3", "-c", script])).stderr).toBe(
    "0: Exit 130\n1: Interrupt\n2: Broken pipe\n",
  );
});

test("the helper survives a pkill, and if it is killed its command sees no end of stdin", async () => {
  const cwd = scratch();
  const running = start(["flux-exec", ...node0, "-c", "kill $PPID; echo $$; cat > half; : > whole"], {
    cwd,
    input: null,
  });
  running.child.stdin.write("half");
  await Promise.all([running.printed("\n"), until(() => read(`${cwd}/half`) === "half")]);
  const before = hostSide([Number(running.text("stdout"))]);
  process.kill(before.find(({ name }) => name === "fx-helper").pid, "SIGKILL");
  expect((await running.done).code).toBe(68);
  await untilGone(before);
  expect(existsSync(`${cwd}/whole`)).toBe(false);
});

test("a Python without termios refuses --tty, and its helper goes on", async () => {
  const script = `exec "$real" "$1" "import sys; sys.modules['termios'] = None; $2" "$3" "$4"`;
  const { port } = await sshd([], { prelude: pythonReplacedBy(fleet.folder, script) });
  const { env } = await broker(on(port));
  const { stdout } = await fx(["-c", "echo $PPID"], { env });
  expect(await fx(["--tty", "true"], { env })).toMatchObject({
    code: 126,
    stderr: expect.stringContaining("termios"),
  });
  expect((await fx(["-c", "echo $PPID"], { env })).stdout).toBe(stdout);
});

test("what a background job of the login prints later does no harm", async () => {
  const cwd = scratch();
  const job = `(until [ -e ${cwd}/up ]; do sleep 0.05; done; echo late; : > ${cwd}/said) &`;
  const { port } = await sshd([`ForceCommand ${job} eval "$SSH_ORIGINAL_COMMAND"`]);
  const script = ": > up; until [ -e said ]; do sleep 0.05; done; echo done";
  expect(await fx([...on(port), "-c", script], { cwd })).toEqual({ code: 0, stdout: "done\n", stderr: "" });
});

test("signals that cross a command's end are answered", async () => {
  const handle = await opened("test://1");
  const cmd = { cmdline: ["sleep", "0.1"], env: {}, opts: {}, channels: [] };
  for (let round = 0; round < 5; round++) {
    const { pid } = await handle.rpc("rexec.exec", { cmd, flags: 0 });
    const poll = async () => {
      for (;;) await handle.rpc("rexec.kill", { pid, signum: 0 });
    };
    for (const { reason } of await Promise.allSettled([poll(), poll()])) expect(reason.code).toBe("ESRCH");
  }
});

test("a timeout gives up on a helper that has been stopped", async () => {
  const [cwd, idle] = [scratch(), sleeper()];
  const script = `echo $PPID > pid; sleep 0.2; kill -STOP $PPID; exec ${idle.command}`;
  const { code, stderr } = await fx([...node0, "-t2", "-u0.5", "-c", script], { cwd });
  process.kill(Number(read(`${cwd}/pid`)), "SIGCONT");
  expect([code, stderr]).toEqual([68, expect.stringContaining("the host does not answer")]);
  await idle.reaches(0);
});

test("commands that outlive their clients do not use up a broker's helper", { tags: "large" }, async () => {
  const idle = sleeper();
  const served = await startBroker(["sh", "-c", 'ulimit -n 64; exec flux-start --test-size=6 "$@"', "sh"]);
  onTestFinished(served.stop);
  for (let round = 1; round <= 5; round++) {
    const running = start(["flux-exec", "--outlive", ...idle.argv], { env: served.env });
    await idle.reaches(6 * round);
    running.child.kill("SIGKILL");
    await running.done;
  }
  expect((await fx(["true"], { env: served.env })).code).toBe(0);
});

test("a launch that cannot fork says so, and the helper goes on", async () => {
  const { env } = await broker(on(fleet.ports.openssh, "plain@node0"));
  const pid = (await fx(["-c", "echo $PPID"], { env })).stdout.trim();
  limitProcesses([{ pid }], 1);
  expect(await fx(["true"], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Resource temporarily unavailable"),
  });
  limitProcesses([{ pid }], 5000);
  expect((await fx(["-c", "echo $PPID"], { env })).stdout).toBe(`${pid}\n`);
});

describe("with a Korn shell as /bin/sh", () => {
  requires("ksh93", "mksh");
  const hostWith = async (shell) =>
    on((await sshd([], { prelude: `mount --bind "$(command -v ${shell})" "$(readlink -f /bin/sh)"` })).port);

  test("mksh can start the helper, and says that it cannot run the wrapper", async () => {
    const host = await hostWith("mksh");
    expect((await fx([...host, "-d", "none", "pwd"])).stdout).toBe(`${fleet.folder}/home/root\n`);
    expect(await fx([...host, "--helper=sh", "echo", "ran"])).toEqual({
      code: 68,
      stdout: "",
      stderr: expect.stringContaining("mksh cannot run the wrapper"),
    });
  });

  test("under ksh93 the wrapper passes stdin, a status and a signal", async () => {
    const [host, idle] = [[...(await hostWith("ksh93")), "--helper=sh"], sleeper()];
    const { code, stdout } = await fx([...host, "-c", "wc -c; exit 3"], { input: Buffer.alloc(3e6) });
    expect([code, stdout]).toEqual([3, "3000000\n"]);
    const running = start(["flux-exec", ...host, ...idle.argv]);
    await idle.reaches(1);
    running.child.kill("SIGTERM");
    expect((await running.done).stderr).toBe("flux-exec: failed on node0\n0: Terminated\n");
  });
});

describe("on a hung mount", () => {
  /** A FUSE mount whose server never answers. */
  async function hungFolder() {
    const folder = scratch();
    const mount = `mount -i -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 hung ${folder}`;
    const server = spawn("sh", ["-c", `exec 3<>/dev/fuse; ${mount} && exec cat`], {
      stdio: ["pipe", "ignore", "inherit"],
    });
    onTestFinished(() => {
      server.stdin.end();
      return sh(`umount -l ${folder}`, { keep: true });
    });
    await until(() => read("/proc/mounts").includes(folder));
    return folder;
  }
  requires("fuse");

  test.each(["python", "sh"])(
    "a launch is given up on, and the host takes other commands: %s",
    async (helper) => {
      const [folder, { env }] = [await hungFolder(), await broker([...node0, `--helper=${helper}`, "-t2"])];
      expect(await fx(["-d", folder, "true"], { env })).toMatchObject({
        code: 68,
        stderr: expect.stringContaining("the launch did not finish"),
      });
      expect((await fx(["echo", "ok"], { env })).stdout).toBe("ok\n");
    },
  );

  test("a launch does not hold up the helper's other commands", async () => {
    const [folder, { env }, idle] = [await hungFolder(), await broker(node0), sleeper()];
    const reader = start(["flux-exec", "-c", `echo up; cat; echo end; exec ${idle.command}`], {
      env,
      input: null,
    });
    await reader.printed("up");
    const helper = () =>
      processesOfPort(fleet.ports.openssh).filter(({ name, state }) => name === "fx-helper" && state !== "R");
    const hung = start(["flux-exec", "-d", folder, "true"], { env });
    await until(() => helper().some(({ parent }) => helper().some(({ pid }) => pid === parent)));
    reader.child.stdin.end();
    await idle.reaches(1);
    const before = hostSide(idle.pids()).filter(({ top }) => !top);
    for (const { child } of [reader, hung]) child.kill("SIGKILL");
    await untilGone(before);
  });
});
