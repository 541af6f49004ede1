import { describe, expect, test } from "vitest";
import { file, fleet, read, requires, SSH, scratch, sleeper, sshd, start } from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";

requires("sshd");

describe("after a dark link, a new one is used to kill", () => {
  requires("root", "sudo");
  test.each([
    ["a command under sudo", ["--sudo"], ""],
    ["what a command left running", [], "&"],
    ["a command under sudo, with the wrapper", ["--sudo", "--helper=sh"], ""],
    ["what a command left running, with the wrapper", ["--helper=sh"], "&"],
  ])("%s", async (_what, args, suffix) => {
    const [link, sleep] = [await proxy(fleet.ports.openssh), sleeper()];
    const running = start([
      "flux-exec",
      ...SSH,
      ...args,
      "-oServerAliveInterval=1",
      "-w",
      `sudoer@node0:${link.port}`,
      "-c",
      `(sleep 1; echo up; exec ${sleep.command}) ${suffix}`,
    ]);
    await running.printed("up");
    await sleep.reaches(1);
    link.strike("stall");
    expect((await running.done).code).toBe(68);
    await sleep.reaches(0);
  });

  test("but not on another machine of the same name", async () => {
    const sleep = sleeper();
    // There a process has the pid of our helper, and would die of the signal meant for that.
    const folder = scratch();
    const bystander = `echo $(($(cat ${folder}/pid) - 1)) > /proc/sys/kernel/ns_last_pid; sleep 600 >/dev/null 2>&1 &`;
    const login = `${bystander} sh -c "$SSH_ORIGINAL_COMMAND"; sleep 0.2; ps -o stat= -p $(cat ${folder}/pid) > ${folder}/state`;
    const elsewhere = await sshd([`ForceCommand unshare --pid --fork --mount-proc sh ${file(login)}`]);
    const link = await proxy((nth) => (nth === 0 ? fleet.ports.openssh : elsewhere.port));
    const script = `echo $PPID > ${folder}/pid; exec ${sleep.command}`;
    const running = start(["flux-exec", ...SSH, "-w", `impatient:${link.port}`, "-c", script]);
    await sleep.reaches(1);
    link.strike("stall");
    expect([(await running.done).code, read(`${folder}/state`), sleep.count()]).toEqual([68, "S\n", 1]);
  });
});

describe.each(["ssh2", "openssh"])("%s", (transport) => {
  const options = [...SSH, `--transport=${transport}`];

  test.each(["cut", "reset", "stall"])(
    "a %s in mid-command is 68, and the command is killed",
    async (kind) => {
      const [link, sleep] = [await proxy(fleet.ports.openssh), sleeper()];
      // With ssh2, the stall is left to the default keepalives.
      const keepalive = transport === "ssh2" ? [] : ["-oServerAliveInterval=1"];
      const running = start([
        "flux-exec",
        ...options,
        ...keepalive,
        "-w",
        `node0:${link.port}`,
        "-c",
        `echo once; ${sleep.command}`,
      ]);
      await running.printed("once");
      await sleep.reaches(1);
      link.strike(kind);
      expect(await running.done).toEqual({
        code: 68,
        stdout: "once\n",
        stderr: expect.stringMatching(
          /node0: the connection was lost.*\nflux-exec: failed on node0\n0: Connection lost\n$/,
        ),
      });
      await sleep.reaches(0);
    },
  );
});
