import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, existsSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { startWithSmallTmpdir } from "../support/disk.ts";
import { file, read, requires, SSH, scratch, sh, sleeper, start, until } from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

const ONE = "flux-exec --test-size=1";
const sum = (bytes) => `${createHash("sha1").update(bytes).digest("hex")}  -\n`;
const waitFor = (path) => `until [ -e ${path} ]; do sleep 0.05; done`;

describe("the end of a pipe", () => {
  /** flux-exec leads the process group, and its producer is in that group too. */
  async function install(producer, prelude = "") {
    const cwd = scratch();
    const command = `${prelude} cat >f.tmp && mv f.tmp f`;
    const running = start(["bash", "-c", `exec ${ONE} -c '${command}' < <(${producer})`], { cwd });
    await until(() => read(join(cwd, "f.tmp")) === "a\n");
    const signal = (name) => process.kill(-running.child.pid, name);
    return { ...running, signal, installed: () => read(join(cwd, "f")) };
  }

  test.each([
    ["SIGINT", 130],
    ["SIGTERM", 143],
    ["SIGHUP", 129],
  ])("is not passed on when %s has killed the producer", async (name, code) => {
    const running = await install(`echo a; exec env --default-signal ${sleeper().command}`);
    running.signal(name);
    expect([(await running.done).code, running.installed()]).toEqual([code, ""]);
  });

  test("is withheld from a command that ignores the signal, with one warning", async () => {
    const running = await install(`echo a; exec ${sleeper().command}`, 'trap "" TERM;');
    running.signal("SIGTERM");
    await until(() => running.text("stderr") || running.child.exitCode !== null);
    expect(running.installed()).toBe("");
    running.child.kill("SIGHUP");
    const { code, stderr } = await running.done;
    expect([code, running.installed()]).toEqual([129, ""]);
    expect(stderr).toMatch(/^flux-exec: Warning: stdin ended after SIGTERM.*Ctrl-C twice.*\n0: Hangup\n$/);
  });

  test("is passed on if the producer outlived the signal", async () => {
    // Outliving it by over 2 s is the very thing that is tested.
    const producer = 'trap "sleep 3; echo b; exit" TERM; echo a; while :; do sleep 0.05; done 2>&-';
    const running = await install(producer, 'trap "" TERM;');
    running.signal("SIGTERM");
    await until(() => running.text("stderr").includes("Warning") || running.child.exitCode !== null);
    expect([running.child.exitCode, running.installed()]).toEqual([0, "a\nb\n"]);
  });
});

describe("on a terminal", () => {
  requires("tmux");
  async function typeInto(prefix) {
    const [screen, folder] = [await terminal(), scratch()];
    const command = `trap "" INT HUP; echo $$ >pid; cat >f.tmp && mv f.tmp f`;
    screen.run(`cd ${folder}; ${prefix} ${ONE} -vc '${command}' 2>log`);
    screen.enter("a");
    await until(() => read(join(folder, "f.tmp")) === "a\n");
    return { screen, inFolder: (name) => read(join(folder, name)) };
  }

  test("Ctrl-D is an end, after Ctrl-C too", async () => {
    const { screen, inFolder } = await typeInto("");
    screen.press("C-c");
    await until(() => inFolder("log").includes("sending SIGINT"));
    screen.press("C-d");
    expect([await screen.status(), inFolder("f")]).toEqual([0, "a\n"]);
  });

  test("a hang-up is not an end", async () => {
    const { screen, inFolder } = await typeInto("setsid -w");
    screen.hangUp();
    await until(() => /Warning|complete|cannot/.test(inFolder("log")));
    expect(inFolder("f")).toBe("");
    process.kill(-Number(inFolder("pid")), "SIGKILL");
    await until(() => inFolder("log").includes("complete"));
    expect(inFolder("log")).toContain("Warning: the terminal has hung up");
  });
});

describe("a file", () => {
  const DATA = randomBytes(12_000_000);

  test("reaches late ranks from its offset, with no temporary file, and is left at its end", async () => {
    const path = file(Buffer.concat([Buffer.from("first\n"), DATA]));
    const late = "TMPDIR=/no/such flux-exec --test-size=2 -f1 --env=-TMPDIR sha1sum";
    expect(await sh(`{ read -r line; ${late}; wc -c; } < ${path}`)).toEqual({
      code: 0,
      stdout: `${sum(DATA).repeat(2)}0\n`,
      stderr: "",
    });
  });

  test("in /proc or /sys is read whole, whatever size it claims", async () => {
    for (const path of ["/proc/version", "/sys/devices/system/cpu/possible"].filter(existsSync))
      expect((await sh(`flux-exec --test-size=2 -f1 sha1sum < ${path}`)).stdout).toBe(
        sum(readFileSync(path)).repeat(2),
      );
  });

  /** Changes the file while the command of `rank` waits, with a part of the file already read. */
  async function changeBefore(rank, change) {
    const [path, gate] = [file(DATA), join(scratch(), "gate")];
    const pause = `dd bs=1 count=1 2>/dev/null; echo waiting >&2; ${waitFor(gate)}`;
    const command = `{ [ $FLUX_EXEC_RANK != ${rank} ] || { ${pause}; }; cat; } >${gate}.in && sha1sum <${gate}.in`;
    const running = start(["bash", "-c", `flux-exec --test-size=2 -f1 -c '${command}' < ${path}`]);
    await running.printed("waiting", 1, "stderr");
    change(path);
    writeFileSync(gate, "");
    return running.done;
  }
  const overwrite = (path) => writeFileSync(path, Buffer.alloc(DATA.length + 1), { flag: "r+" });

  test.each([
    ["shrinks", (path) => truncateSync(path, 1000)],
    ["is overwritten", overwrite],
  ])("that %s under the first rank has no end", async (_what, change) => {
    expect(await changeBefore(0, change)).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("cannot pass on stdin: the file changed"),
    });
  });

  test("that grows reaches all ranks alike", async () => {
    const { code, stdout } = await changeBefore(0, (path) => appendFileSync(path, "more"));
    expect([code, stdout]).toEqual([0, sum(Buffer.concat([DATA, Buffer.from("more")])).repeat(2)]);
  });

  test("that changes after the first rank fails the second", async () => {
    const path = file(DATA);
    const command = `sha1sum && printf changed 1<>${path}`;
    expect(await sh(`flux-exec --test-size=2 -f1 -c '${command}' < ${path}`)).toEqual({
      code: 1,
      stdout: sum(DATA),
      stderr: expect.stringMatching(/rank 1: .*the file changed.*\n1: Input cut off\n$/),
    });
  });
});

describe("a full TMPDIR", () => {
  requires("root");

  test("fails a silent host and a queued one, while the running one gets all of a pipe", async () => {
    const silent = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
    onTestFinished(() => void silent.close());
    await once(silent, "listening");
    const hosts = `${SSH.join(" ")} -w a,b:${silent.address().port},c -f2 --env=-TMPDIR`;
    const script = `head -c 20000000 /dev/zero | flux-exec ${hosts} wc -c`;
    expect(await startWithSmallTmpdir("1m", script).done).toEqual({
      code: 1,
      stdout: "20000000\n",
      stderr: expect.stringMatching(
        /rank \[1-2\]: [b,c]+: cannot pass on stdin: .*no space left.*\n\[1-2\]: Never started\n$/,
      ),
    });
  });

  test("kills a rank that is still catching up, and gives it no end", async () => {
    const cwd = scratch();
    const command = `case $FLUX_EXEC_RANK in 0) wc -c;; 1) head -c 12000000 >/dev/null;; 2) touch late; ${sleeper().command}; cat;; esac`;
    const producer = `head -c 12000000 /dev/zero; ${waitFor("late")}; head -c 12000000 /dev/zero`;
    const script = `{ ${producer}; } | flux-exec --test-size=3 -f2 --env=-TMPDIR --json -c '${command}'`;
    const { code, stdout } = await startWithSmallTmpdir("6m", script, { cwd }).done;
    const results = stdout.trim().split("\n").map(JSON.parse);
    expect([code, ...results.sort((a, b) => a.rank - b.rank)]).toMatchObject([
      1,
      { exitCode: 0, stdout: "24000000\n" },
      { exitCode: 0 },
      { exitCode: 1, error: expect.stringContaining("no space left") },
    ]);
  });
});
