// What the helper and the wrapper both promise, in cases that take too long to repeat for every kind of host.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  broker,
  fleet,
  read,
  requires,
  SSH,
  scratch,
  sleeper,
  sshd,
  start,
  until,
} from "../support/harness.ts";
import { hostSide, isAlive, limitProcesses, processes, untilGone } from "../support/processes.ts";
import { proxy } from "../support/proxy.ts";

requires("root");

describe.each([
  ["python", "directly"],
  ["python", "through flux-start"],
  ["sh", "directly"],
  ["sh", "through flux-start"],
])("--helper=%s, %s", (helper, way) => {
  /** Gives a function that starts flux-exec on this host. */
  async function on(host) {
    const options = [...SSH, `--helper=${helper}`, "-w", host];
    const { env } = way === "directly" ? {} : await broker(options);
    return (args, more) => start(["flux-exec", ...(env ? [] : options), ...args], { ...more, env });
  }

  test("a cut link is no end of stdin, so half a line of a script never runs", async () => {
    const [cwd, link] = [scratch(), await proxy(fleet.ports.openssh)];
    const running = (await on(`node0:${link.port}`))(["sh", "-s"], { cwd, input: null });
    running.child.stdin.write("echo $$; echo ready\ntouch half");
    await running.printed("ready");
    const before = hostSide([Number.parseInt(running.text("stdout"), 10)]);
    link.strike("cut");
    expect((await running.done).code).toBe(68);
    await untilGone(before);
    expect(readdirSync(cwd)).toEqual([]);
  });

  test("a command that our signal ended takes its session with it, after a moment to tidy up", async () => {
    const [cwd, idle] = [scratch(), sleeper()];
    const tidy = `sh -c 'trap "sleep 0.2; : > tidied; exit" INT; : > ready; while :; do sleep 1; done'`;
    const running = (await on("node0"))(
      ["-c", `${idle.command} >log 2>&1 & timeout 600 ${tidy} >log 2>&1; :`],
      { cwd },
    );
    await Promise.all([idle.reaches(1), until(() => existsSync(`${cwd}/ready`))]);
    running.child.kill("SIGINT");
    expect([(await running.done).code, existsSync(`${cwd}/tidied`)]).toEqual([130, true]);
    await idle.reaches(0);
  });

  test("a signal that cuts a background child's output short is no success", async () => {
    const idle = sleeper();
    const running = (await on("node0"))(["-nc", `${idle.command} & echo $$`]);
    await running.printed("\n");
    await until(() => !isAlive(Number(running.text("stdout"))));
    running.child.kill("SIGTERM");
    expect(await running.done).toMatchObject({
      code: 143,
      stderr: "flux-exec: failed on node0\n0: Terminated\n",
    });
    await idle.reaches(0);
  });

  test("nothing forks while a command runs, and clean-up needs no fork", async () => {
    const idle = sleeper();
    const running = (await on("plain@node0"))(["-c", `timeout 600 ${idle.command}; :`], { input: null });
    await idle.reaches(1);
    const before = hostSide(idle.pids());
    limitProcesses(before, 1);
    // Two beats. A fork in that time would be fatal to a shell.
    await sleep(2100);
    expect(hostSide(idle.pids()).map(({ pid }) => pid)).toEqual(before.map(({ pid }) => pid));
    running.child.kill("SIGKILL");
    await untilGone(before.filter(({ name }) => way === "directly" || name !== "fx-helper"));
  });

  test("a process that forks while its session is being killed leaves no child", async () => {
    // A process finishes its fork before it stops. To make that moment last, one from outside keeps waking it.
    const forkers = `
import os, signal, time
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for _ in range(4):
    if os.fork(): continue
    os.setpgid(0, 0)
    forker, child = os.getpid(), 0
    if not os.fork():
        os.setsid()
        while os.getppid() == forker: os.kill(forker, signal.SIGCONT); time.sleep(0.0001)
        os._exit(0)
    for round in range(100_000):
        previous, child = child, os.fork()
        if not child: break
        if previous: os.kill(previous, signal.SIGKILL)
        if round == 20: os.write(1, b"%d\\n" % os.getsid(0))
    break
time.sleep(600)`;
    const launch = await on("node0");
    for (let round = 0; round < 3; round++) {
      const running = launch(["-n", "python3", "-c", forkers]);
      await running.printed("\n", 4);
      const leader = Number.parseInt(running.text("stdout"), 10);
      const members = () => processes().filter(({ session }) => session === leader);
      onTestFinished(() => members().map(({ pid }) => spawnSync("kill", ["-KILL", String(pid)])));
      running.child.kill("SIGKILL");
      await until(() => members().length === 0);
    }
  });

  test("a command that ended in time has not timed out, though the launcher was stopped", async () => {
    const [cwd, daemon] = [scratch(), sleeper()];
    const script = `nohup ${daemon.command} >/dev/null 2>&1 & echo $$; until [ -e gate ]; do sleep 0.02; done`;
    const running = (await on("node0"))(["-u2", "-c", script], { cwd });
    await running.printed("\n");
    running.child.kill("SIGSTOP");
    writeFileSync(`${cwd}/gate`, "");
    // The time limit itself has to pass.
    await Promise.all([sleep(2000), until(() => !isAlive(Number(running.text("stdout"))))]);
    running.child.kill("SIGCONT");
    expect([(await running.done).code, running.text("stderr"), daemon.count()]).toEqual([0, "", 1]);
  });

  test("neither ChannelTimeout nor TMOUT ends a quiet background child", async () => {
    const prelude = 'mount --bind /bin/bash "$(readlink -f /bin/sh)"';
    const { port } = await sshd(["ChannelTimeout session*=3s", "SetEnv TMOUT=1"], { prelude });
    const running = (await on(`node0:${port}`))([
      "-c",
      '{ sleep 4.5; echo late; } | { read word; echo "$word"; } &',
    ]);
    expect(await running.done).toEqual({ code: 0, stdout: "late\n", stderr: "" });
  });

  test("a signal does not wait behind stdin that nobody reads, or output that we do not take", async () => {
    const [cwd, idle] = [scratch(), sleeper()];
    const running = (await on("node0"))(["-c", `yes & yes >&2 & exec ${idle.command}`], {
      cwd,
      input: Buffer.alloc(2e7),
    });
    for (const stream of ["stdout", "stderr"]) running.child[stream].pause();
    await idle.reaches(1);
    const writers = () => hostSide(idle.pids()).filter(({ name }) => name === "yes");
    let last = "";
    await until(async () => {
      const written = writers()
        .map(({ pid }) => read(`/proc/${pid}/io`))
        .join();
      const blocked = written !== "" && written === last;
      last = written;
      await sleep(300);
      return blocked;
    });
    running.child.kill("SIGTERM");
    await idle.reaches(0);
    for (const stream of ["stdout", "stderr"]) running.child[stream].resume();
    expect((await running.done).code).toBe(143);
  });

  test("a reader that cannot be killed gets no end of stdin either", async () => {
    const [cwd, idle] = [scratch(), sleeper()];
    const script = `${idle.command} & setsid sh -c 'echo $$; cat > half; : > whole'; :`;
    const running = (await on("node0"))(["-c", script], { cwd, input: null });
    running.child.stdin.write("half");
    await Promise.all([until(() => read(`${cwd}/half`) === "half"), running.printed("\n"), idle.reaches(1)]);
    const [reader, before] = [Number(running.text("stdout")), hostSide(idle.pids())];
    running.child.kill("SIGKILL");
    await idle.reaches(0);
    // Whatever was going to let go of the pipe has had time to, once a later command has run.
    await (await on("node0"))(["true"]).done;
    expect([
      processes().filter(({ session }) => session === reader).length,
      existsSync(`${cwd}/whole`),
    ]).toEqual([2, false]);
    process.kill(-reader, "SIGKILL");
    await untilGone(before.filter(({ name }) => way === "directly" || name !== "fx-helper"));
  });

  test("nor does one that survives a timeout", async () => {
    const cwd = scratch();
    const script = "setsid sh -c 'echo $$ > pid; cat > half; : > whole' >/dev/null 2>&1; :";
    const running = (await on("node0"))(["-u1", "-c", script], { cwd, input: null });
    running.child.stdin.write("half");
    expect((await running.done).code).toBe(124);
    await (await on("node0"))(["true"]).done;
    expect([read(`${cwd}/half`), existsSync(`${cwd}/whole`)]).toEqual(["half", false]);
    process.kill(-Number(read(`${cwd}/pid`)), "SIGKILL");
  });

  test.each(["cut", "stall"])("with --outlive a command runs to its end after a %s", async (kind) => {
    const [cwd, idle, link] = [scratch(), sleeper(), await proxy(fleet.ports.openssh)];
    const script = `${idle.command}; head -c 20000000 /dev/zero && : > finished`;
    const running = (await on(`impatient:${link.port}`))(["--outlive", "-c", script], { cwd });
    await idle.reaches(1);
    link.strike(kind);
    expect([(await running.done).code, idle.count()]).toEqual([68, 1]);
    process.kill(idle.pids()[0]);
    await until(() => existsSync(`${cwd}/finished`));
  });
});
