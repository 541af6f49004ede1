import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  file,
  fleet,
  fx,
  lines,
  read,
  requires,
  run,
  SSH,
  scratch,
  sh,
  sleeper,
  start,
  until,
} from "../support/harness.ts";

requires("sshd");
const hosts = (list) => [...SSH, "-w", list];
const heading = (title) => `---------------\n${title}\n---------------\n`;

test("--gather folds equal outputs, the largest group first, with failures apart", async () => {
  const script =
    "case $FLUX_EXEC_RANK in 0) printf odd;; 1) echo same; echo why >&2; exit 2;; 2) ;; *) echo same;; esac";
  expect(await fx([...hosts("n[0-4]"), "-bc", script])).toEqual({
    code: 2,
    stdout: `${heading("n[3-4] (2)")}same\n${heading("n0 (1)")}odd\n${heading("n2 (1) [no output]")}${heading("n1 (1): Exit 2")}same\n`,
    stderr: `${heading("n1 (1): Exit 2 [stderr]")}why\nflux-exec: failed on n1\n1: Exit 2\n`,
  });
});

test("--diff shows the others against the largest", async () => {
  const { stdout } = await fx([
    ...hosts("n[0-2]"),
    "--diff",
    "-c",
    "echo a; [ $FLUX_EXEC_RANK = 1 ] && echo c || echo b",
  ]);
  expect(stdout).toBe(
    `${heading("n[0,2] (2)")}a\nb\n--- n[0,2] (2)\n+++ n1 (1)\n@@ -1,2 +1,2 @@\n a\n-b\n+c\n`,
  );
});

test.each([
  ["one Ctrl-C", "", 130, "Interrupt"],
  ["a forced exit", 'trap "" INT;', 1, "Did not finish"],
])("after %s, --gather prints what has come and who had not finished", async (_what, trap, code, verdict) => {
  const sleep = sleeper();
  const running = start([
    "flux-exec",
    ...hosts("n[0-1]"),
    "-vbc",
    `${trap} echo partial; [ $FLUX_EXEC_RANK = 0 ] || ${sleep.command}`,
  ]);
  await sleep.reaches(1);
  await running.printed("rank 0 (n0): ended", 1, "stderr");
  running.child.kill("SIGINT");
  await running.printed("sending SIGINT", 1, "stderr");
  if (trap) await until(() => running.child.kill("SIGINT") === false);
  expect(await running.done).toMatchObject({
    code,
    stdout: `${heading("n0 (1)")}partial\n${heading(`n1 (1): ${verdict}`)}partial\n`,
  });
});

test("--json has every field, and base64 for what is not UTF-8", async () => {
  const script =
    "case $FLUX_EXEC_RANK in 0) yes é | head -200000;; 1) printf '\\377\\0'; echo e >&2; kill -TERM $$;; esac";
  const results = lines((await fx([...hosts("a,b,c:1"), "--json", "-c", script])).stdout).map((line) =>
    JSON.parse(line),
  );
  const common = { durationMs: expect.any(Number), signal: null, error: null, stderr: "" };
  expect(results).toEqual([
    { ...common, rank: 0, host: "a", exitCode: 0, stdout: "é\n".repeat(200_000) },
    {
      ...common,
      rank: 1,
      host: "b",
      exitCode: 143,
      signal: "SIGTERM",
      stdout: "/wA=",
      stdoutEncoding: "base64",
      stderr: "e\n",
    },
    { ...common, rank: 2, host: "c", exitCode: 68, error: expect.stringContaining("refused"), stdout: "" },
  ]);
});

test("--outdir keeps each rank's bytes, and follows no link", async () => {
  const folder = join(scratch(), "new/out");
  const args = [...hosts("a,b,a"), "--outdir", folder, "-c", 'printf "\\377$FLUX_EXEC_RANK"; printf e >&2'];
  expect(await fx(args)).toEqual({ code: 0, stdout: "", stderr: "" });
  expect(readdirSync(folder).sort()).toEqual(["a.0.err", "a.0.out", "a.2.err", "a.2.out", "b.err", "b.out"]);
  expect([readFileSync(join(folder, "a.2.out"), "latin1"), read(join(folder, "b.err"))]).toEqual([
    "\xff2",
    "e",
  ]);
  const precious = file("keep");
  symlinkSync(precious, join(folder, "c.out"));
  expect([(await fx([...hosts("c"), "--outdir", folder, "true"])).code, read(precious)]).toEqual([1, "keep"]);
});

test("--failed-to retries exactly the failures, in the file that the run read", async () => {
  const { openssh, oneSession } = fleet.ports;
  const me = (await sh("id -un")).stdout.trim();
  const path = file(`n0\n${me}@n1:${oneSession}\nn2 ansible_host=other ansible_port=${openssh}\nn3\n`);
  const args = [...SSH, "--hostfile", path, "--failed-to", path];
  expect((await fx([...args, "-x3", "-f1", "--fail-fast", "-c", "exit $FLUX_EXEC_RANK"])).code).toBe(1);
  expect(read(path)).toBe(`${me}@n1:${oneSession}\nn2:${openssh} ansible_host=other\n`);
  const { stdout } = await fx([...args, "-Lc", 'echo "${SSH_CONNECTION##* }"']);
  expect([lines(stdout), read(path)]).toEqual([[`n1: ${oneSession}`, `n2: ${openssh}`], ""]);
});

test("--failed-to keeps a user and a port that came from options, through a broker too", async () => {
  const [path, me] = [file(""), (await sh("id -un")).stdout.trim()];
  await run([
    "flux-start",
    ...hosts("n0"),
    "--user",
    me,
    `-oPort=${fleet.ports.oneSession}`,
    "flux-exec",
    "--failed-to",
    path,
    "false",
  ]);
  expect(read(path)).toBe(`${me}@n0:${fleet.ports.oneSession}\n`);
});

test("where a host repeats, a group's heading has its ranks", async () => {
  expect((await fx([...hosts("a,a,a"), "-bc", "echo $((FLUX_EXEC_RANK / 2))"])).stdout).toBe(
    `${heading("a (2) rank [0-1]")}0\n${heading("a (1) rank 2")}1\n`,
  );
});

test("the summary tells failed, timed out, unreachable and never started apart", async () => {
  const [sleep, gate] = [sleeper(), join(scratch(), "gate")];
  const running = start([
    "flux-exec",
    ...hosts("n0,n1:1,n2,n3,n4"),
    "-f1",
    "-u3",
    "-c",
    `case $FLUX_EXEC_RANK in 0) exit 3;; 3) touch ${gate}; echo up;; esac; ${sleep.command}`,
  ]);
  await running.printed("up");
  running.child.kill("SIGTERM");
  expect((await running.done).stderr).toMatch(
    /\n0: Exit 3\n1: Unreachable\n2: Timed out\n3: Terminated\n4: Never started\n$/,
  );
});

test("a line beyond 4 MiB loses nothing, and 2>&1 mixes no lines", async () => {
  const long = await fx([
    "--test-size=2",
    "-lc",
    "head -c 9000000 /dev/zero | tr '\\0' $FLUX_EXEC_RANK; echo",
  ]);
  const pieces = lines(long.stdout);
  expect(pieces.every((piece) => /^(0: 0*|1: 1*)$/.test(piece))).toBe(true);
  expect(pieces.reduce((sum, piece) => sum + piece.length - 3, 0)).toBe(18_000_000);
  const mixed = await sh(
    "flux-exec --test-size=3 -lc 'seq 100000 & seq 100000 >&2; wait' 2>&1 | grep -cE '^[0-2]: [0-9]+$'",
  );
  expect(mixed.stdout).toBe("600000\n");
});

test("unlabelled, an unfinished last line gets no newline", async () => {
  expect((await fx(["--test-size=2", "printf", "x"])).stdout).toBe("xx");
});

describe("a full disk", () => {
  requires("root");
  const onSmallDisk = (script) =>
    sh(`unshare --mount sh -c 'mount -t tmpfs -o size=64k none "$0" && cd "$0" && ${script}' ${scratch()}`);
  test.each([
    ["--outdir", "flux-exec --test-size=1 --outdir=. head -c 66000 /dev/zero"],
    ["stdout", "flux-exec --test-size=1 head -c 66000 /dev/zero > out"],
    [
      "spooled stdin",
      "head -c 20M /dev/zero | TMPDIR=. flux-exec --test-size=2 -f1 dd of=/dev/null status=none",
    ],
    ["gathered output", "TMPDIR=. flux-exec --test-size=1 -b head -c 40M /dev/urandom > /dev/null"],
  ])("is an error for %s", async (_what, script) => {
    expect(await onSmallDisk(script)).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(/no space left/),
    });
  });
});
