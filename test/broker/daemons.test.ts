import { afterAll, beforeAll, describe, expect, test } from "vitest";
import {
  file,
  lines,
  refused,
  requires,
  run,
  SSH,
  sleeper,
  start,
  startBroker,
  until,
} from "../support/harness.ts";

const OURS = ["flux-start", ...SSH, "-w", "node[0-2]"];

/** Has a broker run for the enclosing block. */
function serve(need, command) {
  const available = requires(need);
  const served = {};
  beforeAll(async () => {
    if (available) Object.assign(served, await startBroker(command));
  });
  afterAll(() => served.stop?.());
  const client =
    (program) =>
    (...args) =>
      run([program, ...args], { env: served.env });
  return { served, fx: client("flux-exec"), sproc: client("flux-sproc") };
}

describe.each([
  ["flux-start", "sshd", OURS],
  ["flux-start --helper=sh", "sshd", [...OURS, "--helper=sh"]],
  ["a real Flux", "flux", ["flux", "start", "--test-size=3"]],
])("on %s", (_name, need, command) => {
  const { served, fx, sproc } = serve(need, command);

  test("a daemon is started, listed and stopped everywhere", async () => {
    const sleep = sleeper();
    const { stdout } = await fx("--bg", "--waitable", "--label=d", ...sleep.argv);
    expect(stdout).toMatch(/^0: \d+\n1: \d+\n2: \d+\n$/);
    const pid = /1: (\d+)/.exec(stdout)[1];
    expect((await sproc("ps", "-r1")).stdout).toMatch(
      new RegExp(`^ +PID ST LABEL +COMMAND\n +${pid} R  d +sleep\n$`),
    );
    const listed = lines((await sproc("ps", "-nr", "all")).stdout).filter((row) => / d +sleep$/.test(row));
    expect(listed.map((row) => Number.parseInt(row, 10))).toEqual([0, 1, 2]);
    expect(await fx("--bg", "--label=d", "true")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("not unique"),
    });
    expect((await sproc("kill", "-r1", "-w", "9", pid)).code).toBe(137);
    expect(await sproc("kill", "-r0,2", "-w", "TERM", "d")).toEqual({ code: 143, stdout: "", stderr: "" });
    expect(await sproc("kill", "-rall", "TERM", "d")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/rank \[0-2\]: .*does not belong/),
    });
    expect(sleep.count()).toBe(0);
  });

  test("a waitable process keeps its status and the end of its output, once", async () => {
    await fx("-r0", "--bg", "--waitable", "--label=w", "-c", "cat; seq 100000; exit 4");
    await until(async () => / Z +w /.test((await sproc("ps")).stdout));
    const { code, stdout } = await sproc("wait", "-o", "w");
    expect([code, stdout.endsWith("99999\n100000\n"), stdout.length <= 65_536]).toEqual([4, true, true]);
    expect((await sproc("wait", "w")).code).toBe(1);
    expect((await fx("-r0", "--bg", "./nosuch")).code).toBe(127);
    expect((await fx("-r0", "--bg", file("#!/no/python\n", "script", 0o755))).code).toBe(127);
  });

  test("Ctrl-C detaches, and a later attach sees the end", async () => {
    await fx(
      "-r1",
      "--bg",
      "--label=a",
      "-c",
      'trap "echo bye; exit 3" TERM; while :; do echo tick; sleep 0.1; done 2>/dev/null',
    );
    const attach = () => start(["flux-exec", "-r1", "-l", "--attach", "a"], { env: served.env });
    const first = attach();
    await first.printed("1: tick");
    expect((await attach().done).stderr).toContain("attached");
    first.child.kill("SIGINT");
    expect(await first.done).toMatchObject({ code: 0, stderr: expect.stringContaining("detached") });
    expect((await sproc("wait", "-r1", "a")).stderr).toContain("not waitable");
    const second = attach();
    await second.printed("1: tick");
    await sproc("kill", "-r1", "TERM", "a");
    expect(await second.done).toEqual({
      code: 3,
      stdout: expect.stringMatching(/1: bye\n$/),
      stderr: `${command[0] === "flux-start" ? "flux-exec: failed on node1\n" : ""}1: Exit 3\n`,
    });
    expect((await fx("-r1", "--attach", "a")).code).toBe(127);
    expect((await fx("--attach", "123")).stderr).toContain("single target rank");
  });

  test("a number beyond any pid is a label", async () => {
    expect(await fx("-r0", "--attach", "4294967297")).toMatchObject({
      code: 127,
      stderr: expect.stringContaining("label 4294967297"),
    });
    await fx("-r0", "--bg", "--waitable", "--label=2147483648", "-c", "exit 5");
    expect((await sproc("wait", "2147483648")).code).toBe(5);
  });

  test("a kill on the default rank tells of the others that have the label", async () => {
    const sleep = sleeper();
    await fx("--bg", "--waitable", "--label=many", ...sleep.argv);
    expect(await sproc("kill", "-w", "TERM", "many")).toEqual({
      code: 143,
      stdout: "",
      stderr: 'flux-sproc: Warning: "many" also runs on rank [1-2], which got no signal; add -r all\n',
    });
    expect(sleep.count()).toBe(2);
    expect((await sproc("kill", "-r1", "-w", "TERM", "many")).stderr).toBe("");
    await sproc("kill", "-r2", "-w", "TERM", "many");
  });

  test("ps takes a format, and each subcommand a service", async () => {
    await fx("-r1-2", "--bg", "--waitable", "--label=formatted", ...sleeper().argv);
    const { stdout } = await sproc(
      "ps",
      "-r1-2",
      "-s",
      "rexec",
      "-o",
      "sort:-rank {rank:>4} {label:.4+}|{state}",
    );
    expect(stdout).toBe("RANK LAB+|ST\n   2 for+|R\n   1 for+|R\n");
    expect(await sproc("ps", "-o", "{user}")).toEqual(
      refused(1, /--format: "user" is not one of the fields/),
    );
    for (const words of [["ps"], ["kill", "TERM", "formatted"], ["wait", "formatted"]])
      expect((await sproc(...words, "-r1", "-s", "nosuch")).stderr).toMatch(
        /service.*nosuch|nosuch.*service/,
      );
    expect((await sproc("kill", "-r1-2", "-s", "rexec", "-w", "TERM", "formatted")).code).toBe(143);
  });

  test("only under Flux is there a default for the session bus", async () => {
    const bus = (...args) => fx("-r0", ...args, "-c", 'echo "${DBUS_SESSION_BUS_ADDRESS-}"');
    const owners = `unix:path=/run/user/${process.getuid()}/bus`;
    expect((await bus()).stdout).toBe(need === "flux" ? `${owners}\n` : "\n");
    expect((await bus("--env=DBUS_SESSION_BUS_ADDRESS=mine")).stdout).toBe("mine\n");
  });
});

describe("on flux-start alone", () => {
  const { served, fx } = serve("sshd", OURS);

  test("an attach shows an unfinished line", async () => {
    await fx("-r0", "--bg", "--label=p", "-c", `printf partial; ${sleeper().command}`);
    const attached = start(["flux-exec", "-r0", "--attach", "p"], { env: served.env });
    await attached.printed("partial");
    attached.child.kill("SIGINT");
    expect((await attached.done).stderr).toContain("flux-sproc kill -r 0 SIGNAL p");
  });

  describe("Flux's own tools", () => {
    requires("flux");
    const flux = (args, options) =>
      run(["flux", ...args], { ...options, env: { ...served.env, MY_TOKEN: "x" } });

    test("flux exec", async () => {
      const { code, stdout, stderr } = await flux(
        ["exec", "-l", "sh", "-c", "cat; echo ${MY_TOKEN-held}; exit 2"],
        { input: "a\nb\n" },
      );
      expect([code, lines(stdout), stderr]).toEqual([
        2,
        [0, 1, 2].flatMap((rank) => ["a", "b", "held"].map((line) => `${rank}: ${line}`)),
        "[0-2]: Exit 2\n",
      ]);
      expect((await flux(["exec", "-r0", "wc", "-c"], { input: Buffer.alloc(9e6) })).stdout).toBe(
        "9000000\n",
      );
      expect((await flux(["exec", "-r0", "./nosuch"])).code).toBe(127);
      expect((await flux(["getattr", "hostlist"])).stdout).toBe("node[0-2]\n");
      const sleep = sleeper();
      const running = start(["flux", "exec", "-n", ...sleep.argv], { env: served.env });
      await sleep.reaches(3);
      await until(() => running.child.kill("SIGTERM") === false);
      expect(await running.done).toMatchObject({ code: 143, stderr: "[0-2]: Terminated\n" });
    });

    test("flux sproc, --bg and --attach", async () => {
      await flux(["exec", "-r1", "--bg", "--waitable", "--label=s", ...sleeper().argv]);
      expect((await flux(["sproc", "ps", "-r1"])).stdout).toMatch(/R +s +sleep/);
      expect((await flux(["sproc", "kill", "-r1", "-w", "15", "s"])).code).toBe(143);
      for (const label of ["x", "y"])
        await flux(["exec", "-r2", "--bg", "--waitable", `--label=${label}`, "sh", "-c", "echo hi; exit 4"]);
      expect(await flux(["sproc", "wait", "-r2", "-o", "x"])).toMatchObject({ code: 4, stdout: "hi\n" });
      expect(await flux(["exec", "-r2", "--attach", "y"])).toMatchObject({ code: 4, stdout: "hi\n" });
    });
  });
});

test("flux-sproc takes an empty FLUX_URI for none, as the other programs do", async () => {
  const ps = (env) => run(["flux-sproc", "ps"], { env });
  expect(await ps({ FLUX_URI: "" })).toEqual(await ps({}));
});
