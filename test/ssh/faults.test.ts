import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  fleet,
  fx,
  lines,
  read,
  requires,
  SSH,
  scratch,
  sh,
  sleeper,
  start,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";

requires("sshd");
const OUTPUT = Array.from({ length: 3000 }, (_, at) => `${at + 1}\n`).join("");

describe("after a dark link, a new one is used to kill", () => {
  requires("root", "sudo");
  test.each([
    ["a command under sudo", ["--sudo"], ""],
    ["what a command left running", [], "&"],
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
});

describe.each(["ssh2", "openssh"])("%s", (transport) => {
  const options = [...SSH, `--transport=${transport}`];

  test("whatever breaks, and whenever: one outcome, no false 0, no second run, nothing left", async () => {
    const cwd = scratch();
    const script = `echo >> "$FLUX_EXEC_RANK"; ps -o sid= -p $PPID >> sessions; seq 3000`;
    const clean = await proxy(fleet.ports.openssh);
    await fx([...options, "-w", `node0:${clean.port}`, "-c", script], { cwd: scratch() });
    const total = clean.links[0].bytes;
    const start = total - OUTPUT.length;
    // Banner, key exchange, login, launch, mid-stream and exit, by how much the server has sent.
    const stages = [
      [0, 30],
      [40, 1600],
      [1600, start - 500],
      [start - 500, start],
      [start, total - 400],
      [total - 400, total],
    ];
    const faults = stages.flatMap(([min, max], at) =>
      ["cut", "reset", "stall"].flatMap((kind, turn) =>
        fc
          .sample(fc.integer({ min, max }), {
            numRuns: transport === "ssh2" ? 2 : 1,
            seed: fc.readConfigureGlobal().seed + 3 * at + turn,
          })
          .map((after) => ({ kind, after })),
      ),
    );
    // Only the first connection is hit, so a launcher that tried again would get through.
    const proxies = await Promise.all(
      faults.map((fault) => proxy(fleet.ports.openssh, (nth) => (nth === 0 ? fault : undefined))),
    );
    const hosts = proxies.map(({ port }, at) => `node${at}:${port}`).join();
    const { code, stdout } = await fx(
      [...options, "-t", "15", "-oServerAliveInterval=2", "--json", "-w", hosts, "-c", script],
      { cwd },
    );

    const results = lines(stdout).map((line) => JSON.parse(line));
    expect([code, results.map(({ rank }) => rank).sort((a, b) => a - b)]).toEqual([68, [...faults.keys()]]);
    for (const { rank, exitCode, error, stdout: output } of results) {
      const runs = read(join(cwd, String(rank))).length;
      const seen = { ...faults[rank], exitCode, runs, error, whole: output === OUTPUT };
      if (exitCode === 0) expect(seen).toMatchObject({ runs: 1, whole: true });
      else
        expect(seen).toMatchObject({
          exitCode: 68,
          runs: expect.toBeOneOf(/may have run/.test(error) ? [0, 1] : [0]),
        });
      expect(OUTPUT.startsWith(output)).toBe(true);
    }
    expect(results.filter(({ error }) => /may have run/.test(error)).length).toBeGreaterThan(2);
    for (const { dropAll } of proxies) dropAll();
    const sessions = lines(read(join(cwd, "sessions")))
      .map(Number)
      .join();
    await until(async () => (await sh(`pgrep -s ${sessions}`)).stdout === "");
  });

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
        stderr: expect.stringMatching(/node0: the connection was lost.*\n0: Connection lost\n$/),
      });
      await sleep.reaches(0);
    },
  );
});
