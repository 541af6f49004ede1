// What every connector must do alike.
import { createHash, randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { shellQuote } from "../../src/base/text.ts";
import {
  file,
  lines,
  read,
  requires,
  scratch,
  sh,
  sleeper,
  start,
  startBroker,
  until,
} from "../support/harness.ts";
import { ownKeepers } from "../support/keepers.ts";
import { hostSide, untilGone } from "../support/processes.ts";

const each = (text) => [0, 1, 2].map((rank) => `${rank}: ${text}`);

const REASONS = {
  groups: "the host cannot put a command in a process group of its own",
  sessions: "the host gives no way to find a command's session",
  executors: "Flux itself looks after the commands",
};

/** `options` select three ranks; `broker` is a command that starts one to go through; `lacks` has keys of REASONS. */
export function contract(name, { needs = [], options = [], broker, lacks = [] }) {
  describe(name, { tags: options[0]?.startsWith("--test-size") ? [] : ["variant"] }, () => {
    const available = requires(...needs);
    let served = null;
    const persists = options.some((option) => option.startsWith("--persist"));
    beforeAll(async () => {
      if (available && broker) served = await startBroker(broker);
      else if (available && persists) served = ownKeepers();
    });
    afterAll(() => served?.stop());
    const launch = (args, more = {}) =>
      start(["flux-exec", ...options, ...args], { ...more, env: { ...served?.env, ...more.env } });
    const fx = (args, more) => launch(args, more).done;
    const overSsh = [...options, ...(broker ?? [])].includes("-w");
    const failedOn = (hosts) => (overSsh ? `flux-exec: failed on ${hosts}\n` : "");
    const line = (script) =>
      sh(`fx() { flux-exec ${options.map(shellQuote).join(" ")} "$@"; }; ${script}`, { env: served?.env });
    const needing = (need, title, body) =>
      test(title, ({ skip }) => (lacks.includes(need) ? skip(REASONS[need]) : body()));
    /** The host's side of these commands, less the helper that a broker keeps for the next. */
    const footprint = (sleep) =>
      hostSide(sleep.pids()).filter(
        ({ top, name }) => !((broker || persists) && top && name === "fx-helper"),
      );
    /** A command whose launcher is killed later shows that the time for any clean-up has passed. */
    const cleanUpHasHappened = async () => {
      const other = sleeper();
      const doomed = launch(["-r0", ...other.argv]);
      await other.reaches(1);
      doomed.child.kill("SIGKILL");
      await other.reaches(0);
    };

    test("argv arrives exactly", async () => {
      const args = [
        "",
        "a b",
        "it's",
        '"q"',
        "$HOME",
        "!x",
        "l1\nl2",
        "\\n",
        "*",
        "-n",
        "é😀",
        "`id`",
        "x".repeat(20_000),
      ];
      expect(await fx(["-r1", "printf", "[%s]", ...args])).toEqual({
        code: 0,
        stdout: args.map((arg) => `[${arg}]`).join(""),
        stderr: "",
      });
    });

    test("directory, environment and rank", async () => {
      const cwd = scratch();
      const script = 'echo "$(pwd) $FLUX_EXEC_RANK/$FLUX_EXEC_SIZE $A|$B|${C-none}"';
      // sudo lets only what is named through.
      const named = options.includes("--sudo") ? ["--env=A"] : [];
      const { stdout } = await fx([...named, "--env=B=b'$x", "--env=-C", "-c", script], {
        cwd,
        env: { A: "a  !", C: "c" },
      });
      expect(lines(stdout)).toEqual([0, 1, 2].map((rank) => `${cwd} ${rank}/3 a  !|b'$x|none`));
    });

    test("-d runs there, or not at all", async () => {
      expect((await fx(["-r0", "-d", "/usr", "pwd"])).stdout).toBe("/usr\n");
      const { code, stdout, stderr } = await fx(["-d", "/no/such", "echo", "ran"]);
      expect([code, stdout]).toEqual([1, ""]);
      expect(stderr.split(/(?<=\n)(.*)/s).slice(0, 2)).toEqual([
        expect.stringMatching(
          /^flux-exec: Error: rank \[0-2\]: .*cannot change to the directory \/no\/such\n$/,
        ),
        ...(overSsh ? [failedOn("node[0-2]")] : []),
      ]);
    });

    test("the status is the largest, and the summary names each cause", async () => {
      const script = "case $FLUX_EXEC_RANK in 0) exit 143;; 1) kill -BUS $$;; 2) kill -XCPU $$;; esac";
      expect(await fx(["-c", `ulimit -c 0; ${script}`])).toEqual({
        code: 152,
        stdout: "",
        stderr: `${failedOn("node[0-2]")}0: Exit 143\n1: Bus error\n2: CPU time limit exceeded\n`,
      });
      expect(await fx(["-c", "exit 127"])).toEqual({
        code: 127,
        stdout: "",
        stderr: `${failedOn("node[0-2]")}[0-2]: Exit 127\n`,
      });
      expect(await fx(["-r0", "-c", "kill -KILL $$"])).toEqual({
        code: 137,
        stdout: "",
        stderr: `${failedOn("node0")}0: Killed\n`,
      });
      expect(await fx(["-qr0", "-c", "exit 255"])).toEqual({ code: 255, stdout: "", stderr: "" });
    });

    test("a command that cannot start", async () => {
      const error = (ranks, what, why) =>
        `flux-exec: Error: rank ${ranks}: ${what}: error launching process: ${why}\n${failedOn(`node${ranks}`)}`;
      expect(await fx(["./x"])).toEqual({
        code: 127,
        stdout: "",
        stderr: error("[0-2]", "./x", "No such file or directory"),
      });
      expect(await fx(["-r0", "/etc/passwd"])).toEqual({
        code: 126,
        stdout: "",
        stderr: error("0", "/etc/passwd", "Permission denied"),
      });
      const script = file("#!/no/such/interpreter\n", "script", 0o755);
      expect(await fx(["-r0", script])).toMatchObject({
        code: 127,
        stderr: expect.stringContaining(error("0", script, "No such file or directory")),
      });
    });

    test("one rank is a plain pipe, byte for byte and at once", async () => {
      const input = randomBytes(6_000_000);
      expect((await fx(["-r0", "cat"], { input })).bytes.equals(input)).toBe(true);
      const asking = launch(["-r0", "-c", 'printf "name? "; read name; echo "hi $name"'], { input: null });
      await asking.printed("name? ");
      asking.child.stdin.write("you\n");
      expect(await asking.done).toEqual({ code: 0, stdout: "name? hi you\n", stderr: "" });
    });

    needing("sessions", "a rank that stops reading does not cost the others a byte", async () => {
      const input = randomBytes(12_000_000);
      // It closes its stdin and runs on until the others have had all of theirs.
      const stopper = "exec <&-; until [ -e 0 ] && [ -e 2 ]; do sleep 0.05; done";
      const script = `if [ $FLUX_EXEC_RANK = 1 ]; then ${stopper}; else sha256sum; : > $FLUX_EXEC_RANK; fi`;
      const { code, stdout } = await fx(["-c", script], { input, cwd: scratch() });
      expect([code, stdout]).toEqual([
        0,
        `${createHash("sha256").update(input).digest("hex")}  -\n`.repeat(2),
      ]);
    });

    test("endless stdin does not keep the run alive, and -n leaves stdin alone", async () => {
      expect((await line("yes | fx echo ok")).stdout).toBe("ok\nok\nok\n");
      expect((await line("seq 3 | while read n; do fx -nr0 cat; echo $n; done")).stdout).toBe("1\n2\n3\n");
    });

    test("labelled lines stay whole and keep their bytes", async () => {
      const { bytes } = await fx([
        "-l",
        "-c",
        "head -c 1000000 /dev/zero | tr '\\0' x; printf '\\ncaf\\351\\0\\nend'",
      ]);
      const expected = [...each("x".repeat(1e6)), ...each("caf\xe9\0"), ...each("end")].sort();
      expect(lines(bytes.toString("latin1")).join() === expected.join()).toBe(true);
      expect(bytes.subarray(-3).toString()).toBe("end");
    });

    test("all of a last burst on stderr arrives", async () => {
      const { code, stderr } = await fx(["-q", "-c", "seq 300000 >&2; exit 3"]);
      expect([code, stderr.length]).toEqual([3, 3 * 1_988_895]);
    });

    test.each([
      ["SIGINT", 130, "Interrupt"],
      ["SIGTERM", 143, "Terminated"],
    ])("%s reaches the whole group after stdin has ended", async (signal, code, word) => {
      const sleep = sleeper();
      const running = launch(["-n", "sh", "-c", `${sleep.command}; :`]);
      await sleep.reaches(3);
      running.child.kill(signal);
      expect(await running.done).toEqual({
        code,
        stdout: "",
        stderr: `${failedOn("node[0-2]")}[0-2]: ${word}\n`,
      });
      await sleep.reaches(0);
    });

    test("a command may catch signals, and its own status counts", async () => {
      const traps = 'for s in HUP QUIT; do trap "echo $s" $s; done; trap "exit 7" USR2; ulimit -c 0';
      const running = launch(["-nr0", "-c", `${traps}; echo ready; while :; do sleep 1; done 2>/dev/null`]);
      for (const [seen, signal] of [
        ["ready", "SIGHUP"],
        ["HUP", "SIGQUIT"],
        ["QUIT", "SIGUSR2"],
      ]) {
        await running.printed(seen);
        running.child.kill(signal);
      }
      expect(await running.done).toMatchObject({ code: 7, stderr: `${failedOn("node0")}0: Exit 7\n` });
    });

    test("a second Ctrl-C leaves, and names the ranks", async () => {
      const sleep = sleeper();
      const running = launch(["-nc", `trap "" INT; ${sleep.command}; :`]);
      await sleep.reaches(3);
      await until(() => running.child.kill("SIGINT") === false);
      expect(await running.done).toEqual({
        code: 1,
        stdout: "",
        stderr: "[0-2]: command still running at exit\n",
      });
      await sleep.reaches(0);
    });

    test("a killed launcher leaves nothing", async () => {
      const sleep = sleeper();
      const running = launch(["-c", `trap "" HUP TERM PIPE; ${sleep.command} & ${sleep.command}`]);
      await sleep.reaches(6);
      const before = footprint(sleep);
      expect(before.length).toBeGreaterThanOrEqual(6);
      running.child.kill("SIGKILL");
      await untilGone(before);
    });

    needing(
      "executors",
      "a killed launcher is no end of stdin, and leaves no other process group",
      async () => {
        const [cwd, sleep] = [scratch(), sleeper()];
        const reader = "cat > $FLUX_EXEC_RANK.tmp; : > $FLUX_EXEC_RANK.whole";
        const other = lacks.includes("sessions") ? "" : "timeout 600";
        const running = launch(["-c", `${other} ${sleep.command} & cat | ${other} sh -c '${reader}'`], {
          cwd,
          input: null,
        });
        running.child.stdin.write("half");
        await until(() => [0, 1, 2].every((rank) => read(`${cwd}/${rank}.tmp`) === "half"));
        await sleep.reaches(3);
        const before = footprint(sleep);
        running.child.kill("SIGKILL");
        await untilGone(before);
        expect(readdirSync(cwd).sort()).toEqual(["0.tmp", "1.tmp", "2.tmp"]);
      },
    );

    needing(
      "executors",
      "with --outlive a command runs to its end, and writes on, when the launcher is killed",
      async () => {
        const [cwd, sleep] = [scratch(), sleeper()];
        const running = launch(
          [
            "-r0,1",
            "--outlive",
            "-c",
            `cat; ${sleep.command}; seq 200000 && seq 200000 >&2 && : > $FLUX_EXEC_RANK`,
          ],
          { cwd, input: null },
        );
        await sleep.reaches(2);
        const before = footprint(sleep);
        running.child.kill("SIGKILL");
        await cleanUpHasHappened();
        expect(sleep.count()).toBe(2);
        for (const pid of sleep.pids()) process.kill(pid);
        await untilGone(before);
        expect(readdirSync(cwd).sort()).toEqual(["0", "1"]);
      },
    );

    test("a closed pipe ends the commands without a word", async () => {
      const sleep = sleeper();
      expect(await line(`fx -nc '${sleep.command} & yes' | head -1; exit $PIPESTATUS`)).toEqual({
        code: 141,
        stdout: "y\n",
        stderr: "",
      });
      await sleep.reaches(0);
    });

    test("a timeout sends TERM, and then KILL", async () => {
      const sleep = sleeper();
      // timeout(1) makes a process group of its own.
      const stray = lacks.includes("sessions") ? ":" : `timeout 600 ${sleep.command}`;
      const script = `case $FLUX_EXEC_RANK in 0) exit 0;; 1) trap "" TERM;; 2) ${stray};; esac; ${sleep.command}; :`;
      const { code, stdout, stderr } = await fx(["-u", "3", "--json", "-c", script]);
      expect([code, stderr]).toEqual([124, `${failedOn("node[1-2]")}[1-2]: Timed out\n`]);
      expect(lines(stdout).map((text) => JSON.parse(text).signal)).toEqual([null, "SIGKILL", "SIGTERM"]);
      await sleep.reaches(0);
    });

    test("a command that makes stderr non-blocking survives a stalled reader", async () => {
      const script = 'for (let n = 0; n < 2500; n++) console.error("x".repeat(4095))';
      const { stdout } = await line(
        `fx -nr0 node -e '${script}' 2>&1 | { sleep 3; wc -c; }; echo $PIPESTATUS`,
      );
      expect(stdout).toBe("10240000\n0\n");
    });

    test("a rolling run gives each rank all of stdin, and stops at a failure", async () => {
      const { code, stdout, stderr } = await fx(
        ["-lf1", "--fail-fast", "-c", 'wc -c; exit "$FLUX_EXEC_RANK"'],
        { input: Buffer.alloc(10_000_000) },
      );
      expect([code, stdout, stderr]).toEqual([
        1,
        "0: 10000000\n1: 10000000\n",
        `${failedOn("node1; never started on node2")}1: Exit 1\n2: Never started\n`,
      ]);
    });

    test("after a signal no more ranks start", async () => {
      const cwd = scratch();
      const running = launch(
        [
          "-nf1",
          "-c",
          'trap "exit 0" TERM; touch "$FLUX_EXEC_RANK"; echo ready; while :; do sleep 1; done 2>/dev/null',
        ],
        { cwd },
      );
      await running.printed("ready");
      running.child.kill("SIGTERM");
      expect(await running.done).toMatchObject({ code: 143, stderr: "[1-2]: Never started\n" });
      expect(readdirSync(cwd)).toEqual(["0"]);
    });

    test("what was detached on purpose outlives a normal end", async () => {
      const sleep = sleeper();
      expect((await fx(["-r0", "-c", `nohup ${sleep.command} >/dev/null 2>&1 &`])).code).toBe(0);
      await cleanUpHasHappened();
      expect(sleep.count()).toBe(1);
    });

    needing(
      "groups",
      "a child that still holds the output is waited for, and dies with the launcher",
      async () => {
        const sleep = sleeper();
        const running = launch([
          "-nr0",
          "-c",
          `(while kill -0 $$ 2>/dev/null; do :; done; sleep 0.3; echo late; exec ${sleep.command}) &`,
        ]);
        await running.printed("late");
        await sleep.reaches(1);
        expect(running.child.exitCode).toBe(null);
        running.child.kill("SIGKILL");
        await sleep.reaches(0);
      },
    );
  });
}
