import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { describe, expect, test } from "vitest";
import { exec, open } from "../../src/index.ts";
import {
  broker,
  file,
  fleet,
  fx,
  lines,
  mortalHost,
  read,
  refused,
  requires,
  SSH,
  scratch,
  sleeper,
  sshd,
  start,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";
import { NO_PYTHON, SSHD } from "../support/servers.ts";

const objects = (text) =>
  lines(text)
    .map((line) => JSON.parse(line))
    .sort((a, b) => a.rank - b.rank);

describe("on test ranks", () => {
  const run = (args, script, options) => fx(["--test-size=5", ...args, "-c", script], options);

  test.each([
    ["0", "0"],
    ["2", "0 1 2"],
    ["30%", "0 1"],
    ["100%", "0 1 2 3 4"],
  ])("--max-failures=%s runs ranks %s", async (limit, ranks) => {
    const { code, stdout } = await run(["-f1", `--max-failures=${limit}`], "echo $FLUX_EXEC_RANK; exit 3");
    expect([code, lines(stdout).join(" ")]).toEqual([3, ranks]);
  });

  test("--pause lies between one rank's end and the next one's start, and a signal ends it", async () => {
    const { stdout } = await run(["-r0-1", "-f1", "--pause=300ms"], "date +%s%3N");
    const [first, second] = lines(stdout).map(Number);
    expect(second - first).toBeGreaterThanOrEqual(300);
    const slow = start(["flux-exec", "--test-size=2", "--json", "-nf1", "--pause=1h", "true"]);
    await slow.printed("\n");
    slow.child.kill("SIGINT");
    expect(await slow.done).toMatchObject({ code: 130, stderr: "1: Never started\n" });
  });

  test("a check is repeated and holds its place, while the command runs once", async () => {
    const log = file("");
    const check = `echo "check $FLUX_EXEC_RANK $X" >> ${log}; echo noise; [ $(grep -c "check $FLUX_EXEC_RANK" ${log}) = 2 ]`;
    const result = await run(
      ["-r0-1", "-f1", "--fail-fast", "--wait=1m", "--env=X=x", "--check", check],
      `echo "run $FLUX_EXEC_RANK" >> ${log}`,
    );
    expect(result).toEqual({ code: 0, stdout: "", stderr: "" });
    expect(read(log)).toBe("run 0\ncheck 0 x\ncheck 0 x\nrun 1\ncheck 1 x\ncheck 1 x\n");
  });

  test("a check's last failure is the rank's, and a command that failed is not checked", async () => {
    const [log, retry] = [file(""), file("")];
    const check = `echo >> ${log}; echo "try $(wc -l < ${log})"; exit 3`;
    const { code, stdout, stderr } = await run(
      ["-r0-1", "--json", "--wait=400ms", "--failed-to", retry, "--check", check],
      "echo ran; exit $FLUX_EXEC_RANK",
    );
    expect([code, stderr, lines(read(retry)).length]).toEqual([3, "0: Check failed: Exit 3\n1: Exit 1\n", 2]);
    expect(objects(stdout)).toMatchObject([
      {
        exitCode: 3,
        error: "the check failed",
        phase: "checking",
        phasesMs: { checking: expect.any(Number) },
        stdout: "ran\n",
        stderr: `try ${read(log).length}\n`,
      },
      { exitCode: 1, error: null, phase: null, stderr: "" },
    ]);
    expect(read(log).length).toBeGreaterThan(1);
  });

  test("a check that hangs is ended by the time limit, or by a signal", async () => {
    const hung = sleeper();
    expect(await run(["-r0", "--wait=100ms", "--check", hung.command], ":")).toMatchObject({
      code: 124,
      stderr: "0: Check failed: Timed out\n",
    });
    const { child, done } = start(["flux-exec", "--test-size=1", "-n", "--check", hung.command, "true"]);
    await hung.reaches(1);
    child.kill("SIGINT");
    expect(await done).toMatchObject({ code: 130, stderr: "0: Check failed: Interrupt\n" });
    await hung.reaches(0);
  });

  test.each([
    [["--reboot"], /--reboot needs SSH hosts/],
    [["--pause=1"], /--pause can only be used with --fanout/],
    [["--max-failures=101%"], /--max-failures/],
    [["--max-failures=-1"], /--max-failures/],
    [["--check="], /--check needs/],
    [["--wait=soon"], /--wait/],
  ])("%j is refused", async (args, message) =>
    expect(await run(args, "echo ran")).toEqual(refused(1, message)),
  );

  test("the library takes the same options", async () => {
    const handle = await open("test://3");
    const { exitCode, ranks } = await exec(handle, ["true"], {
      fanout: 1,
      pause: 1,
      maxFailures: "34%",
      check: "exit 4",
    });
    expect([exitCode, ranks.map(({ error }) => error)]).toEqual([
      4,
      ["the check failed", "the check failed", "never started"],
    ]);
    await handle.close();
  });
});

describe("over SSH", () => {
  requires("root");
  const begin = (args, options) => start(["flux-exec", "-v", ...args], options);
  const reaches = (run, host, phase) => run.printed(`(${host}): ${phase}`, 1, "stderr");
  const summary = ({ stderr }) => stderr.split("\n").filter((line) => line && !/^[\d.]+ms: /.test(line));

  test.each(["ssh2", "openssh"])(
    "--wait keeps trying a host that is down, which then gets all of stdin (%s)",
    async (transport) => {
      const host = await mortalHost("late");
      await host.down();
      const run = begin(
        [...SSH, `--transport=${transport}`, "-w", `early,${host.name}`, "--wait=1m", "--json", "wc", "-c"],
        { input: Buffer.alloc(9e6) },
      );
      await Promise.all([reaches(run, "late", "waiting"), run.printed("\n")]);
      await host.up();
      const { code, stdout } = await run.done;
      expect([code, objects(stdout)]).toMatchObject([
        0,
        [
          { stdout: "9000000\n", phasesMs: {} },
          { stdout: "9000000\n", phasesMs: { waiting: expect.any(Number) } },
        ],
      ]);
    },
  );

  test("--wait gives up in the end, and never tries a refused login again", async () => {
    const server = await sshd(["DenyUsers plain"]);
    const { code, stdout } = await fx([
      ...SSH,
      "-w",
      `plain@a:${server.port},b:1`,
      "--wait=1s",
      "--sudo",
      "--json",
      "true",
    ]);
    expect([code, objects(stdout)]).toMatchObject([
      68,
      [{ phase: null }, { phase: "waiting", error: expect.stringContaining("refused on port 1") }],
    ]);
    expect(server.log().match(/not allowed because listed in DenyUsers/g)).toHaveLength(1);
  });

  describe.each([
    ["the helper", [], undefined],
    ["the wrapper and the system's ssh", ["--transport=openssh"], NO_PYTHON],
  ])("--reboot with %s", (_name, options, prelude) => {
    test("takes one host after the other, each back and checked before the next", async () => {
      const hosts = [await mortalHost("a", { prelude }), await mortalHost("b", { prelude })];
      const [log, hung] = [file(""), sleeper()];
      // On one host the command returns first, and on the other it goes down with the host.
      const command = `echo "down $FLUX_EXEC_HOST" >> ${log}; [ $FLUX_EXEC_HOST = a ] || ${hung.command}`;
      const check = `echo "check $FLUX_EXEC_HOST" >> ${log}`;
      const run = begin([
        ...SSH,
        ...options,
        "-w",
        hosts.map(({ name }) => name).join(),
        "-f1",
        "--fail-fast",
        "--reboot",
        "--json",
        "--check",
        check,
        "-c",
        command,
      ]);
      await reaches(run, "a", "rebooting");
      await hosts[0].down();
      expect(read(log)).toBe("down a\n");
      await hosts[0].up();
      await hung.reaches(1);
      await hosts[1].down();
      await reaches(run, "b", "rebooting");
      await hosts[1].up();
      const result = await run.done;
      expect([result.code, summary(result), read(log)]).toEqual([
        0,
        [],
        "down a\ncheck a\ndown b\ncheck b\n",
      ]);
      for (const { exitCode, phasesMs } of objects(result.stdout))
        expect([exitCode, Object.keys(phasesMs)]).toEqual([0, ["rebooting", "checking"]]);
    });
  });

  test("--reboot through a broker, and with sudo", async () => {
    const host = await mortalHost("a");
    const { env } = await broker([...SSH, "-w", `sudoer@${host.name}`]);
    const run = begin(["--sudo", "--reboot", "--check", "[ $(id -u) = 0 ]", "id", "-u"], { env });
    await reaches(run, "a", "rebooting");
    await host.down();
    await host.up();
    expect(await run.done).toMatchObject({ code: 0, stdout: "0\n" });
  });

  test("a host that never goes down, one that never comes back, and a command that fails", async () => {
    const [gone, log] = [await mortalHost("gone"), file("")];
    const command = `echo $FLUX_EXEC_HOST >> ${log}; [ $FLUX_EXEC_HOST != refuses ] || exit 7`;
    const run = begin([
      ...SSH,
      "-w",
      `stays,${gone.name},refuses`,
      "--reboot",
      "--wait=4s",
      "--check",
      `echo checked >> ${log}`,
      "-c",
      command,
    ]);
    await reaches(run, "gone", "rebooting");
    await gone.down();
    const result = await run.done;
    expect([result.code, lines(read(log))]).toEqual([68, ["gone", "refuses", "stays"]]);
    expect(summary(result).sort()).toEqual([
      "0: Did not go down",
      "1: Did not come back",
      "2: Exit 7",
      "flux-exec: Error: rank 0: stays: the host did not go down within 4s",
      expect.stringMatching(/rank 1: gone: the host did not come back within 4s: /),
      "flux-exec: failed on stays,gone,refuses",
    ]);
  });

  test("a link that is only cut is no reboot", async () => {
    const [link, hung, log] = [await proxy(fleet.ports.openssh), sleeper(), file("")];
    const run = begin([
      ...SSH,
      "-w",
      `a:${link.port}`,
      "--reboot",
      "--wait=3s",
      "-c",
      `echo >> ${log}; ${hung.command}`,
    ]);
    await hung.reaches(1);
    link.strike("cut");
    const result = await run.done;
    expect([result.code, read(log), summary(result)[0]]).toEqual([
      1,
      "\n",
      expect.stringContaining("did not go down"),
    ]);
  });

  test("nor is it where each connection gets an sshd of its own", async () => {
    const config = file(
      `HostKey ${fleet.folder}/host_ed25519\nAuthorizedKeysFile ${fleet.folder}/id.pub\nStrictModes no\n`,
    );
    const sockets = [];
    const inetd = createServer({ pauseOnConnect: true }, (socket) => {
      spawn(SSHD, ["-i", "-f", config], { stdio: [socket, socket, "ignore"] });
      sockets.push(socket.on("error", () => {}));
    }).listen(0, "127.0.0.1");
    await once(inetd, "listening");
    const [link, hung] = [await proxy(inetd.address().port), sleeper()];
    const run = begin([...SSH, "-w", `a:${link.port}`, "--reboot", "--wait=3s", ...hung.argv]);
    await hung.reaches(1);
    link.strike("cut");
    const result = await run.done;
    for (const socket of sockets) socket.destroy();
    inetd.close();
    expect([result.code, summary(result)[0]]).toEqual([1, expect.stringContaining("did not go down")]);
  });

  test("a login while systemd is still stopping is not the host's return", async () => {
    const folder = scratch();
    writeFileSync(
      `${folder}/systemctl`,
      `#!/bin/sh\ntouch ${folder}/asked\n[ -e ${folder}/stopping ] && echo stopping\n`,
      { mode: 0o755 },
    );
    const prelude = `mkdir -p /run/systemd; mount -t tmpfs none /run/systemd; mkdir /run/systemd/system`;
    const host = await mortalHost("a", { prelude });
    const run = begin([...SSH, "-w", host.name, "--reboot", "--env", `PATH=${folder}:/usr/bin:/bin`, "true"]);
    await reaches(run, "a", "rebooting");
    writeFileSync(`${folder}/stopping`, "");
    rmSync(`${folder}/asked`);
    await host.down();
    await host.up();
    await until(() => existsSync(`${folder}/asked`));
    run.child.kill("SIGINT");
    const result = await run.done;
    expect([result.code, summary(result).at(-1)]).toEqual([130, "0: Interrupt while rebooting"]);
  });
});
