import { describe, expect, test } from "vitest";
import { startWithSmallTmpdir } from "../support/disk.ts";
import {
  file,
  fx,
  lines,
  measure,
  requires,
  root,
  run,
  scratch,
  sleeper,
  start,
  until,
} from "../support/harness.ts";

const errorsOf = (stdout) =>
  lines(stdout)
    .map((line) => JSON.parse(line))
    .sort((a, b) => a.rank - b.rank)
    .map(({ error }) => error);

describe("--json with a small TMPDIR", () => {
  requires("root");
  const json = (size, bytes) =>
    `flux-exec --test-size=${size} -nf1 --env=-TMPDIR --json -c 'yes $FLUX_EXEC_RANK | tr "\\n" x | head -c ${bytes}'`;

  test("frees the memory and the disk that a printed rank took", async () => {
    const { code, stdout, stderr } = await startWithSmallTmpdir("4m", `${json(2, "34M")} | wc -lc`).done;
    const [count, bytes] = stdout.trim().split(/\s+/).map(Number);
    expect([code, stderr, count, Math.floor(bytes / 1024)]).toEqual([0, "", 2, 68 * 1024]);
  });

  test("tells ranks that never started from the one that filled it", async () => {
    const script = `${json(3, "34M")} | cut -d, -f1-5 | sed 's/$/}/'`;
    const { code, stdout, stderr } = await startWithSmallTmpdir("64k", script).done;
    expect([code, errorsOf(stdout)]).toEqual([
      1,
      ["still running at exit", "never started", "never started"],
    ]);
    expect(stderr).toContain("no space left");
  });
});

test("a forced exit does not call queued ranks running", async () => {
  const sleep = sleeper();
  const running = start([
    "flux-exec",
    "--test-size=3",
    "-f1",
    "--json",
    "-c",
    `trap "" INT; ${sleep.command}`,
  ]);
  await sleep.reaches(1);
  await until(() => running.child.kill("SIGINT") === false);
  const { stdout, stderr } = await running.done;
  expect([errorsOf(stdout), stderr]).toEqual([
    ["still running at exit", "never started", "never started"],
    "[1-2]: Never started\n0: command still running at exit\n",
  ]);
});

describe("unfinished lines", () => {
  /** No rank ends its line before all have written theirs. */
  function longLines(ranks) {
    const folder = scratch();
    const all = `[ $(ls ${folder} | wc -l) = ${ranks} ]`;
    return `head -c 4000000 /dev/zero; touch ${folder}/$FLUX_EXEC_RANK; until ${all}; do sleep 0.5; done`;
  }

  test("of 48 ranks stay whole, within one budget of memory", async () => {
    const { code, stdout, megabytes } = await measure(
      `measured --test-size=48 -nlc '${longLines(48)}' | wc -lc`,
    );
    // A piece of a line would add a newline and a label.
    expect([code, stdout.trim().split(/\s+/)]).toEqual([0, ["47", String(48 * 4_000_005 - 11)]]);
    expect(megabytes).toBeLessThan(250);
  });

  test("do so in the library too", { tags: "large" }, async () => {
    const program = `
      import { exec, open } from "${root}dist/lib/index.js";
      const handle = await open("test://48");
      let whole = 0;
      for await (const { line } of exec(handle, [process.argv[2]], { shell: true }).lines())
        whole += line.length === 4000000;
      await handle.close();
      console.log(whole, process.resourceUsage().maxRSS / 1024);`;
    const { stdout } = await run(["node", file(program, "lines.mjs"), longLines(48)]);
    const [whole, megabytes] = stdout.split(" ").map(Number);
    expect(whole).toBe(48);
    expect(megabytes).toBeLessThan(350);
  });

  test("come in pieces, and lose nothing, where there is no room for them", async () => {
    const args = ["--test-size=12", "--env=-TMPDIR", "-nlc", longLines(12)];
    const { code, stdout } = await fx(args, { env: { TMPDIR: "/no/such" } });
    const pieces = stdout.split("\n").map((piece) => piece.replace(/^\d+: /, "").length);
    expect([code, pieces.length > 12, pieces.reduce((a, b) => a + b)]).toEqual([0, true, 48_000_000]);
  });
});

test("--diff has one budget for hard comparisons, and makes easy ones all the same", async () => {
  const script =
    "case $FLUX_EXEC_RANK in 0) seq 1200;; 4) seq 1199;; *) seq -f $FLUX_EXEC_RANK-%g 1200;; esac";
  const { stdout } = await fx(["--test-size=5", "--diff", "-c", script]);
  expect(
    stdout.match(/^\+\+\+ .*|.*no useful diff.*/gm).map((line) => line.replace(/ ?\S+ \(1\)/, "")),
  ).toEqual([
    "+++ rank 1",
    " rank 2 [in full: no useful diff]",
    " rank 3 [in full: no useful diff]",
    "+++ rank 4",
  ]);
});
