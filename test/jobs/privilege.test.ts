import { execFileSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PASSWORD } from "../support/accounts.ts";
import {
  broker,
  ENV,
  file,
  fleet,
  fx,
  read,
  requires,
  root,
  run,
  SSH,
  scratch,
  sleeper,
  start,
} from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

describe.each([
  ["an IMP with kill", "python", ["-DOLD"]],
  ["an IMP that forwards signals", "python", []],
  ["an IMP with kill", "sh", ["-DOLD"]],
  ["an IMP that forwards signals", "sh", []],
])("%s, --helper=%s", (_kind, helper, flags) => {
  const plain = [...SSH, `--helper=${helper}`, "-w", "plain@node[0-1]"];
  const available = requires("root", "gcc");
  let imp = "";
  beforeAll(() => {
    if (!available) return;
    imp = join(scratch(), "flux-imp");
    execFileSync("gcc", [...flags, "-o", imp, `${root}test/support/imp.c`]);
    chmodSync(imp, 0o4755);
  });

  test("is found by option, variable or hosts file, and runs as root", async () => {
    const toml = file(`[bootstrap]\nhosts = [{ host = "node0" }]\n[exec]\nimp = "${imp}"\n`);
    for (const [args, env] of [
      [[...plain, `--imp=${imp}`]],
      [plain, { FLUX_EXEC_IMP: imp }],
      [[...SSH, "--user=plain", "--hostfile", toml]],
    ]) {
      expect((await fx([...args, "-r0", "--with-imp", "id", "-ru"], { env })).stdout).toBe("0\n");
    }
  });

  test.each([
    ["SIGINT", 130],
    ["SIGKILL", "SIGKILL"],
  ])("%s to the launcher ends root's process", async (signal, code) => {
    const sleep = sleeper();
    const running = start(["flux-exec", ...plain, imp, "run", ...sleep.argv]);
    await sleep.reaches(2);
    running.child.kill(signal);
    expect((await running.done).code).toBe(code);
    await sleep.reaches(0);
  });

  describe("on a real Flux", () => {
    requires("flux");
    test("a KILL is sent in the IMP's way", async () => {
      const sleep = sleeper();
      const args = ["-u2", "--with-imp", `--imp=${imp}`, "-c", `trap "" TERM; exec ${sleep.command}`];
      const { stderr } = await run(["flux", "start", "flux-exec", ...args]);
      expect([stderr.includes("0: Timed out"), sleep.count()]).toEqual([true, 0]);
    });
  });

  test("a KILL gets through, from a timeout and from a broker", async () => {
    const sleep = sleeper();
    const args = ["--with-imp", `--imp=${imp}`, "-c", `trap "" TERM; exec ${sleep.command}`];
    expect([(await fx([...plain, "-u2", ...args])).code, sleep.count()]).toEqual([124, 0]);
    const { env } = await broker(plain);
    await fx(["--bg", "--waitable", "--label=d", ...args], { env });
    await sleep.reaches(2);
    expect([(await run(["flux-sproc", "kill", "-wrall", "KILL", "d"], { env })).code, sleep.count()]).toEqual(
      [137, 0],
    );
  });
});

describe("sudo", () => {
  requires("root", "sudo", "tmux");
  const FX = `flux-exec ${SSH.join(" ")} -w 'asked@node[0-1],sudoer@node2' --sudo`;

  async function withPassword(line, password, env) {
    const screen = await terminal({ env });
    screen.run(line);
    await screen.shows(/\[sudo\] password/);
    screen.enter(password);
    return screen;
  }

  test("no password is asked for where none is wanted", async () => {
    expect(await fx([...SSH, "-w", "sudoer@node0", "--sudo", "id", "-u"])).toEqual({
      code: 0,
      stdout: "0\n",
      stderr: "",
    });
  });

  test.each(["directly", "through flux-start"])(
    "sudo's own rules for the environment hold, unless --env names a variable: %s",
    async (way) => {
      const planted = dirname(file("#!/bin/sh\necho planted\n", "id", 0o755));
      const hosts = [...SSH, "-w", "sudoer@node0"];
      const served = way === "directly" ? undefined : await broker(hosts);
      const env = {
        ...served?.env,
        PATH: `${planted}:${ENV.PATH}`,
        LD_LIBRARY_PATH: "/l",
        PYTHONPATH: "/p",
        OTHER: "o",
      };
      const script = 'id -u; echo "${LD_LIBRARY_PATH-} ${PYTHONPATH-} ${OTHER-} $LANG $FLUX_EXEC_RANK"';
      const seen = async (...args) =>
        (await fx([...(served ? [] : hosts), "--sudo", ...args, "-c", script], { env })).stdout;
      expect(await seen()).toBe("0\n   C.UTF-8 0\n");
      expect(await seen("--env=*PATH", "--env=OTHER=set")).toBe("planted\n/l /p set C.UTF-8 0\n");
      const inBackground = served
        ? [
            [[], /^0\n/],
            [["--env=PATH"], /^planted\n/],
          ]
        : [];
      for (const [args, output] of inBackground) {
        await seen("--bg", "--waitable", "--label=e", ...args);
        expect((await run(["flux-sproc", "wait", "-o", "e"], { env })).stdout).toMatch(output);
      }
    },
  );

  test("--tty meets requiretty, for --sudo and for a sudo of the command's own", async () => {
    const strict = [...SSH, "-w", "strict@node0"];
    expect((await fx([...strict, "--sudo", "id", "-u"])).stderr).toContain("must have a tty");
    for (const args of [["--sudo"], ["sudo"]]) {
      const { code, stdout } = await fx([...strict, "--tty", ...args, "sh", "-c", "id -u; test -t 1"]);
      expect([code, stdout.trim()]).toEqual([0, "0"]);
    }
  });

  test("one hidden prompt, and the password reaches no output, ps or stdin", async () => {
    const out = scratch();
    const screen = await withPassword(
      `echo data | ${FX} --outdir ${out} -c 'id -u; cat; ps -eww -o args >&2; env >&2'`,
      PASSWORD,
    );
    expect([await screen.status(), screen.screen().match(/password/g).length]).toEqual([0, 1]);
    expect([0, 1, 2].map((at) => read(`${out}/node${at}.out`))).toEqual(Array(3).fill("0\ndata\n"));
    expect(screen.screen() + read(`${out}/node0.err`)).not.toContain("horse");
  });

  test("Ctrl-C reaches root's commands without a second prompt", async () => {
    const sleep = sleeper();
    const screen = await withPassword(`${FX} ${sleep.command}`, PASSWORD);
    await sleep.reaches(3);
    screen.press("C-c");
    expect([await screen.status(), sleep.count()]).toEqual([130, 0]);
  });

  test("a wrong password is tried once on a host, and reported by host", async () => {
    const screen = await withPassword(`${FX} true`, "not it");
    expect(await screen.status()).toBe(1);
    expect(screen.screen("-J")).toContain("rank [0-1]: node[0-1]: sudo refused: the password was wrong");
    expect(read(`${fleet.folder}/sudo.log`).match(/\d+ incorrect password attempts?/g)).toEqual(
      Array(2).fill("1 incorrect password attempt"),
    );
  });

  test("Ctrl-C at the prompt runs nothing, and turns echo back on", async () => {
    const screen = await terminal();
    screen.run(`${FX} -x2 true`);
    await screen.shows(/password/);
    screen.press("C-c");
    expect(await screen.status()).toBe(130);
    screen.enter("stty -a");
    expect(await screen.shows(/icanon/)).toMatch(/ icanon .* echo /);
  });

  test("without a terminal, a password that is wanted is an error", async () => {
    expect(await fx([...SSH, "-w", "asked@node0", "--sudo", "true"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("no terminal"),
    });
  });

  test("a daemon under a broker", async () => {
    const [{ env }, sleep] = [await broker([...SSH, "-w", "asked@node[0-1]"]), sleeper()];
    const screen = await withPassword(`flux-exec --sudo --bg --label=d ${sleep.command}`, PASSWORD, env);
    expect(await screen.status()).toBe(0);
    await sleep.reaches(2);
    await run(["flux-sproc", "kill", "-rall", "TERM", "d"], { env });
    await sleep.reaches(0);
  });
});
