import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { exec } from "../../src/index.ts";
import { opened } from "../support/handles.ts";
import {
  broker,
  fx,
  lines,
  read,
  requires,
  SSH,
  scratch,
  sleeper,
  start,
  until,
} from "../support/harness.ts";
import { isAlive } from "../support/processes.ts";
import { terminal } from "../support/terminal.ts";

requires("sshd", "tmux");
const hosts = [...SSH, "-w", "node[0-1]"];

describe("--tty without a person at the keys", () => {
  test("gives each command a terminal, and labelled lines as usual", async () => {
    const script =
      "test -t 0 && test -t 1 && : </dev/tty && stty size; echo error >&2; read a; read b; exit 3";
    const { code, stdout } = await fx([...hosts, "--tty", "-nl", "-c", script]);
    expect([code, lines(stdout)]).toEqual([3, ["0: 24 80", "0: error", "1: 24 80", "1: error"]]);
  });

  test("makes a program flush by line", async () => {
    const running = start(["flux-exec", ...hosts, "--tty", "-l", "sed", "s/a/b/"], { input: null });
    running.child.stdin.write("a\n");
    await running.printed(": b\n", 2);
    running.child.stdin.end();
    expect((await running.done).code).toBe(0);
  });

  test("changes no byte of stdin or of the output", async () => {
    const input = Buffer.concat([
      randomBytes(1_500_000),
      Buffer.alloc(10_000, "x"),
      Buffer.from("\x03\x04\x13\r"),
    ]);
    const { exitCode, ranks } = await exec(await opened("test://1"), ["cat"], { tty: true, input });
    expect([exitCode, ranks[0].stdout.equals(input)]).toEqual([0, true]);
  });

  test("is no end of stdin when the launcher is killed", async () => {
    const [cwd, idle] = [scratch(), sleeper()];
    const script = `trap "" HUP; ${idle.command} & cat > half; : > whole`;
    const running = start(["flux-exec", ...hosts, "-r0", "--tty", "-c", script], { cwd, input: null });
    running.child.stdin.write("half\n");
    await Promise.all([until(() => read(`${cwd}/half`)), idle.reaches(1)]);
    running.child.kill("SIGKILL");
    await idle.reaches(0);
    expect(existsSync(`${cwd}/whole`)).toBe(false);
  });
});

describe.each(["directly", "through flux-start"])("--tty with one rank on a terminal, %s", (way) => {
  test("passes raw keys and the window's size, and puts the modes back", async () => {
    const served = way === "directly" ? undefined : await broker(hosts);
    const [screen, folder, idle] = [await terminal({ columns: 100, env: served?.env }), scratch(), sleeper()];
    const FX = `flux-exec ${served ? "" : `${SSH.join(" ")} -w node0`} -r0 --tty --env PS1=far%`;
    screen.run(`stty -g > ${folder}/before; ${FX} bash --norc; s=$?; stty -g > ${folder}/after; (exit $s)`);
    await screen.shows(/^far%$/m);
    screen.enter("stty size");
    await screen.shows(/^50 100$/m);
    screen.resize(90, 30);
    screen.enter('until [ "$(stty size)" = "30 90" ]; do sleep 0.05; done; echo re$((1+1))sized');
    await screen.shows(/^re2sized$/m);
    // A bare line feed must keep the column.
    screen.enter("stty -opost; printf 'ab\\ncd\\r\\n'; stty opost");
    await screen.shows(/^ab\n {2}cd$/m);
    screen.enter(idle.command);
    await idle.reaches(1);
    screen.press("C-c");
    await idle.reaches(0);
    screen.enter("exit 7");
    expect([await screen.status(), read(`${folder}/after`)]).toEqual([7, read(`${folder}/before`)]);
  });
});

test("Enter, ~ and . give up on a command that takes all keys", async () => {
  const [screen, idle] = [await terminal(), sleeper()];
  screen.run(`flux-exec --test-size=1 --tty -c 'stty raw; exec ${idle.command}'`);
  await idle.reaches(1);
  screen.press("C-c");
  screen.press("Enter");
  screen.type("~.");
  expect(await screen.status()).toBe(1);
  await idle.reaches(0);
});

describe("--outlive", () => {
  const script = (idle) => `${idle.command}; seq 300000 && : > finished`;

  async function finishes(cwd, idle) {
    // A later run shows that the time for any clean-up has passed.
    await fx([...hosts, "true"]);
    expect(idle.count()).toBe(1);
    process.kill(idle.pids()[0]);
    await until(() => existsSync(`${cwd}/finished`));
  }

  test("survives the closing of the terminal", async () => {
    const [screen, cwd, idle] = [await terminal(), scratch(), sleeper()];
    screen.run(
      `cd ${cwd}; sh -c 'echo $$ > pid; exec "$@"' sh flux-exec ${SSH.join(" ")} -w node0 --outlive -c '${script(idle)}'`,
    );
    await idle.reaches(1);
    screen.hangUp();
    await until(() => !isAlive(Number(read(`${cwd}/pid`))));
    await finishes(cwd, idle);
  });

  test.each(["directly", "through flux-start"])("survives a reader that has gone, %s", async (way) => {
    const [cwd, idle, served] = [scratch(), sleeper(), way === "directly" ? undefined : await broker(hosts)];
    const args = [...(served ? [] : hosts), "-r0", "--outlive", "-c", `seq 1000000; ${script(idle)}`];
    const running = start(["flux-exec", ...args], { cwd, env: served?.env });
    running.child.stdout.destroy();
    expect((await running.done).code).toBe(141);
    await idle.reaches(1);
    await finishes(cwd, idle);
  });

  test("lets signals through as usual", async () => {
    const idle = sleeper();
    const running = start(["flux-exec", ...hosts, "--outlive", "-c", `trap "" INT; ${idle.command}`]);
    await idle.reaches(2);
    await until(() => running.child.kill("SIGINT") === false);
    await idle.reaches(0);
    const hungUp = start(["flux-exec", ...hosts, "--outlive", ...idle.argv]);
    await idle.reaches(2);
    hungUp.child.kill("SIGHUP");
    expect([(await hungUp.done).stderr, idle.count()]).toEqual([
      "flux-exec: failed on node[0-1]\n[0-1]: Hangup\n",
      0,
    ]);
  });
});
