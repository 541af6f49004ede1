import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, statSync, symlinkSync, utimesSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  broker,
  file,
  fleet,
  lines,
  mortalHost,
  read,
  refused,
  requires,
  root,
  run,
  SSH,
  scratch,
  sh,
  sleeper,
  sshd,
  start,
  until,
} from "../support/harness.ts";
import { keepers } from "../support/keepers.ts";
import { BARE } from "../support/logins.ts";
import { proxy } from "../support/proxy.ts";
import { terminal } from "../support/terminal.ts";

requires("sshd");
const isAlive = (pid) => /^\d+ \(.*\) [^Z]/.test(read(`/proc/${pid}/stat`));
const ok = (count) => ({ code: 0, stdout: "ok\n".repeat(count), stderr: "" });

/** A server and keepers for one test, and a flux-exec that uses them. */
async function place(duration = "5m") {
  const [server, kept] = [await sshd(), keepers()];
  const options = [...SSH, "-o", `Port=${server.port}`, `--persist=${duration}`];
  const launch = (args, more) => start(["flux-exec", ...options, ...args], { env: kept.env, ...more });
  return { server, kept, options, launch, fx: (args, more) => launch(args, more).done };
}

describe("--persist", () => {
  test("later runs use the logins, whichever hosts they name, and log in to the rest", async () => {
    const { server, kept, options, fx } = await place();
    expect(await fx(["-w", "n[0-2]", "echo", "ok"])).toEqual(ok(3));
    const { stdout } = await fx(["-w", "n[3,2,0]", "-c", "echo $FLUX_EXEC_RANK $FLUX_EXEC_HOST"]);
    expect([lines(stdout), server.logins()]).toEqual([["0 n3", "1 n2", "2 n0"], 4]);

    const [content, back] = [randomBytes(1 << 20).toString("hex"), join(scratch(), "copy")];
    expect(await run(["flux-copy", ...options, "-w", "n1", file(content), back], kept)).toMatchObject({
      code: 0,
    });
    expect([read(back) === content, server.logins()]).toEqual([true, 4]);

    expect(await run(["flux-exec", ...options.slice(0, -1), "-w", "n0", "echo", "ok"], kept)).toEqual(ok(1));
    expect(server.logins()).toBe(5);
  });

  test("--status lists them, and --stop ends them and their commands", async () => {
    const { server, kept, launch, fx } = await place();
    const sleep = sleeper();
    await fx(["-w", "n[0-2]", "true"]);
    const running = launch(["-w", "n0", ...sleep.argv]);
    await sleep.reaches(1);
    const rows = (await kept.status()).stdout.replace(/\w+@/g, "").split("\n");
    expect(rows).toEqual([
      expect.stringMatching(/^logins kept by --persist, at \S+ \(pid \d+\)$/),
      `up   n0:${server.port}: in use`,
      expect.stringMatching(/^up {3}n\[1-2\]:\d+: idle, and kept for another [45]m$/),
      "",
    ]);
    const [pid] = await kept.pids();
    expect(await kept.stop()).toEqual(ok(0));
    expect(await running.done).toEqual(refused(68, /may have run/));
    await sleep.reaches(0);
    await until(() => !isAlive(pid));
    expect([kept.sockets(), await kept.status()]).toEqual([[], refused(1, /no broker of yours/)]);
  });

  test("a login ends once it has been idle that long, but never under a command", async () => {
    const { server, kept, fx } = await place("200ms");
    expect(await fx(["-w", "n0", "-c", "sleep 0.6; echo ok"])).toEqual(ok(1));
    await until(() => /Disconnected from user/.test(server.log()) && kept.sockets().length === 0);
  });

  test("runs that start at once each run once, and leave one keeper that has all their hosts", async () => {
    const { server, kept, fx } = await place();
    const results = await Promise.all([0, 1, 2, 3].map((at) => fx(["-w", `both,n${at}`, "echo", "ok"])));
    expect(results).toEqual(Array(4).fill(ok(2)));
    const logins = server.logins();
    await until(() => kept.sockets().length === 1);
    expect([await fx(["-w", "both,n[0-3]", "echo", "ok"]), server.logins()]).toEqual([ok(5), logins]);
  });

  test("if the keeper is killed, its commands are lost, the rest run once, and the next run starts another", async () => {
    const { kept, launch, fx } = await place();
    const [cwd, sleep] = [scratch(), sleeper()];
    const script = `echo $FLUX_EXEC_RANK >> runs; [ $FLUX_EXEC_RANK = 1 ] || exec ${sleep.command}`;
    const running = launch(["-w", "n[0-1]", "-f1", "--json", "-c", script], { cwd });
    await sleep.reaches(1);
    process.kill((await kept.pids())[0], "SIGKILL");
    const { code, stdout } = await running.done;
    expect([code, lines(stdout).map((line) => JSON.parse(line).exitCode)]).toEqual([68, [68, 0]]);
    expect(read(join(cwd, "runs"))).toBe("0\n1\n");
    await sleep.reaches(0);
    expect([await fx(["-w", "n0", "echo", "ok"]), kept.sockets().length]).toEqual([ok(1), 1]);
  });

  test("a keeper that is stuck is passed over", { tags: "large" }, async () => {
    const { kept, fx } = await place();
    await fx(["-w", "n0", "true"]);
    const [pid] = await kept.pids();
    process.kill(pid, "SIGSTOP");
    const result = await fx(["-w", "n0", "echo", "ok"]).finally(() => process.kill(pid, "SIGCONT"));
    expect(result).toEqual({
      ...ok(1),
      stderr: expect.stringMatching(/not kept: their keeper does not answer/),
    });
  });

  test("-u ends a run whose keeper is stuck", { tags: "large" }, async () => {
    const [{ kept, launch }, sleep] = [await place(), sleeper()];
    const running = launch(["-w", "n0", "-u", "3", ...sleep.argv]);
    await sleep.reaches(1);
    const [pid] = await kept.pids();
    process.kill(pid, "SIGSTOP");
    expect((await running.done.finally(() => process.kill(pid, "SIGCONT"))).code).toBe(68);
    await sleep.reaches(0);
  });

  test("a run does not inherit the ulimit of an earlier one", async () => {
    const { kept, options, fx } = await place();
    await sh(`ulimit -n 50; flux-exec ${options.join(" ")} -w n0 true`, kept);
    expect(await fx(["-w", "n[0-15]", "echo", "ok"])).toEqual(ok(16));
  });

  test("--wait sends no command over a login that has died unnoticed", async () => {
    const [link, { env }] = [await proxy(fleet.ports.openssh), keepers()];
    const again = (...more) =>
      run(["flux-exec", ...SSH, "--persist=5m", "-w", `n0:${link.port}`, ...more, "echo", "ok"], { env });
    await again();
    expect([await again("--wait=1m"), link.links.length]).toEqual([ok(1), 1]);
    link.strike("stall");
    expect(await again("--wait=1m")).toEqual(ok(1));
  });

  test("a limit under a second does not make a host count as silent", async () => {
    const link = await proxy(fleet.ports.openssh, () => ({ kind: "stall", after: 0 }));
    const { env } = keepers();
    const options = [
      "-F",
      file(`ConnectTimeout 2\n${read(SSH[1])}`),
      "--persist=5m",
      "-w",
      `n0:${link.port}`,
    ];
    await run(["flux-exec", ...options, "-t", "0.2", "true"], { env });
    expect(await run(["flux-exec", ...options, "true"], { env })).toEqual(refused(68, /timed out after 2 s/));
  });

  test("runs share one login to each jump host, which ends with the last host behind it", async () => {
    const [outer, inner, kept] = [await sshd(), await sshd(), keepers()];
    const through = (host, duration) =>
      run(
        [
          "flux-exec",
          ...SSH,
          "-J",
          `a:${outer.port},b:${inner.port}`,
          `--persist=${duration}`,
          "-w",
          host,
          "echo",
          "ok",
        ],
        kept,
      );
    for (const host of ["n0", "n1", "n2", "n1"]) expect(await through(host, "3s")).toEqual(ok(1));
    expect([outer.logins(), inner.logins()]).toEqual([1, 1]);
    await run(["flux-exec", ...SSH, "--persist=5m", "-w", "n9", "true"], kept);
    await until(() => /Disconnected from user|Received disconnect/.test(outer.log()));
  });

  test("another version uses neither a keeper's logins nor a flux-start's, but can list and end a keeper", async () => {
    const { server, kept, options, fx } = await place();
    const other = scratch();
    execFileSync("cp", ["-a", ...["bin", "dist", "package.json"].map((name) => root + name), other]);
    symlinkSync(`${root}node_modules`, join(other, "node_modules"));
    const viaOther = (more, env) =>
      run([`${other}/bin/flux-exec`, ...more, "-w", "n0", "echo", "ok"], { env });
    await fx(["-w", "n0", "true"]);
    expect([await viaOther(options, kept.env), server.logins()]).toEqual([ok(1), 2]);
    // As after an upgrade in place.
    utimesSync(`${other}/dist/cli/flux-start.cjs`, 1, 1);
    expect([await viaOther(options, kept.env), server.logins()]).toEqual([ok(1), 3]);
    expect((await kept.pids()).length).toBe(3);
    const served = await broker([...options.slice(0, -1), "-w", "n0"]);
    expect([await viaOther(options.slice(0, -1), served.env), server.logins()]).toEqual([ok(1), 5]);
    await kept.stop();
    expect(kept.sockets()).toEqual([]);
  });

  test("only its owner can reach it, and a folder that others can enter is not used", async () => {
    const { server, kept, fx } = await place();
    const folder = join(kept.env.XDG_RUNTIME_DIR, "flux-exec");
    await fx(["-w", "n0", "true"]);
    expect(statSync(folder).mode & 0o777).toBe(0o700);
    chmodSync(folder, 0o755);
    const result = await fx(["-w", "n0", "echo", "ok"]).finally(() => chmodSync(folder, 0o700));
    expect([result, server.logins()]).toEqual([
      { ...ok(1), stderr: expect.stringMatching(/not kept.*0700/) },
      2,
    ]);
  });

  test("what is no run cannot bring it down", async () => {
    const { server, kept, fx } = await place();
    await fx(["-w", "n0", "true"]);
    for (const bytes of ["\0\0\0\x0a\0\0\0\x0a[]", "\0\0\0\x09\0\0\0\x09{", "\0\0\0\x0e\0\0\0\x0e[null]"]) {
      const socket = connect(join(kept.env.XDG_RUNTIME_DIR, "flux-exec", kept.sockets()[0]));
      await once(socket.end(bytes).resume(), "close");
    }
    expect([await fx(["-w", "n0", "echo", "ok"]), server.logins()]).toEqual([ok(1), 1]);
  });

  test("it holds no pipe and no lock of the run that started it", async () => {
    const { kept, options } = await place();
    const lock = file("");
    const script = `( flock 200; flux-exec ${options.join(" ")} -w n0 echo ok ) 200>${lock} 99>&1 | cat; flock -n ${lock} true`;
    expect(await sh(script, kept)).toEqual(ok(1));
  });

  test("a run from a directory that has been removed works, with it and without", async () => {
    const { kept, options } = await place();
    const both = [options, SSH].map((some) => `flux-exec ${some.join(" ")} -d / -w n0 echo ok`);
    expect(
      await sh(`mkdir gone; cd gone; rmdir ../gone; ${both.join(";")}`, { ...kept, cwd: scratch() }),
    ).toEqual(ok(2));
  });

  test("an error in the options is the same as without it, and a pipe for a file is read by the run", async () => {
    const { kept, fx } = await place();
    expect(await fx(["-i", "missing", "-w", "n0", "true"])).toEqual(
      refused(1, /^flux-exec: cannot read the key file missing[^\n]*\n$/),
    );
    expect(await sh(`flux-exec --persist=5m -F <(cat ${SSH[1]}) -w n0 echo ok`, kept)).toEqual({
      ...ok(1),
      stderr: expect.stringMatching(/not kept: an option names a pipe/),
    });
  });

  describe("with a host that goes down", () => {
    requires("root");
    test("the next run logs in anew", async () => {
      const [host, { env }] = [await mortalHost("n0"), keepers()];
      const again = () => run(["flux-exec", ...SSH, "--persist=5m", "-w", host.name, "echo", "ok"], { env });
      await again();
      await host.down();
      expect(await again()).toEqual(refused(68, /connection refused/));
      await host.up();
      expect(await again()).toEqual(ok(1));
    });
  });

  describe("on a terminal", () => {
    requires("tmux");
    test("a passphrase is asked for by the first run alone, and again for a new host", async () => {
      const key = file(read(join(fleet.folder, "id")), "key", 0o600);
      await run(["ssh-keygen", "-p", "-N", "sesame", "-a", "1", "-f", key]);
      const screen = await terminal(keepers());
      const command = (hosts) => `flux-exec ${BARE.join(" ")} -i ${key} --persist=5m -n -w ${hosts} echo ok`;
      screen.run(`${command("a,b")}; ${command("b")}; ${command("c")}`);
      await screen.shows(/Passphrase/);
      screen.enter("sesame");
      await screen.shows(/(ok\n){3}Passphrase/);
      screen.enter("sesame");
      expect(await screen.status()).toBe(0);
    });
  });
});

describe.each(["--persist", "flux-start"])("under %s, a host that was silent", (holder) => {
  async function silentHost() {
    const host = { silent: true };
    const link = await proxy(fleet.ports.openssh, () =>
      host.silent ? { kind: "stall", after: 0 } : undefined,
    );
    const hosts = ["-F", file(`ConnectTimeout 3\n${read(SSH[1])}`), "-w", `n0:${link.port}`];
    const { env } = holder === "flux-start" ? await broker([...hosts, "-t", "1"]) : keepers();
    const fx = (...more) =>
      run(
        ["flux-exec", ...hosts, ...(holder === "--persist" ? ["--persist=5m"] : []), ...more, "echo", "ok"],
        { env },
      );
    expect(await fx("-t", "1")).toEqual(refused(68, /timed out after 1 s/));
    return { host, link, fx };
  }

  test("gets a second to greet, and is reached once it is back", async () => {
    const { host, fx } = await silentHost();
    expect(await fx()).toEqual(refused(68, /no greeting within 1 s, and it was silent last time/));
    host.silent = false;
    expect(await fx()).toEqual(ok(1));
  });

  test("gets all of a -t that is given, and of --wait", async () => {
    const { fx } = await silentHost();
    expect(await fx("-t", "1.5")).toEqual(refused(68, /timed out after 1.5 s/));
    const waited = await fx("--wait=1.5");
    expect([waited.code, waited.stderr]).toEqual([68, expect.not.stringMatching(/silent last time/)]);
  });
});

describe("inside flux-start", () => {
  test("-w and -g use its logins, with their own ranks, and log in to the rest", async () => {
    const server = await sshd();
    const options = [...SSH, "-o", `Port=${server.port}`];
    const { env } = await broker([...options, "-w", "n[0-3]"]);
    const command = ["-c", "echo $FLUX_EXEC_RANK $FLUX_EXEC_HOST"];
    const group = ["--hostfile", file("[odd]\nn3\nn1\n"), "-g", "odd"];
    expect(lines((await run(["flux-exec", ...options, ...group, ...command], { env })).stdout)).toEqual([
      "0 n3",
      "1 n1",
    ]);
    expect(server.logins()).toBe(4);
    const { stdout } = await run(["flux-exec", ...options, "-w", "n9,n2", ...command], { env });
    expect([lines(stdout), server.logins()]).toEqual([["0 n9", "1 n2"], 5]);
  });

  test("with --persist, the rest are kept, and stay when it is stopped", async () => {
    const { server, kept, options, fx } = await place();
    const served = await broker([...options.slice(0, -1), "-w", "n0"], kept);
    const env = { ...kept.env, ...served.env };
    for (const _ of [1, 2]) expect(await fx(["-w", "n[0-1]", "echo", "ok"], { env })).toEqual(ok(2));
    expect(server.logins()).toBe(2);
    expect((await run(["flux-start", "--status"], { env })).stdout).toMatch(/n0\n.*--persist.*\n.*n1:/);
    await run(["flux-start", "--stop"], { env });
    expect(kept.sockets()).toEqual([expect.stringMatching(/^logins-/)]);
  });

  test("a run tells nothing to a socket in a folder that others can enter", async () => {
    const server = await sshd();
    const [options, folder] = [[...SSH, "-w", `n0:${server.port}`], join(scratch(), "private")];
    mkdirSync(folder, 0o700);
    const { env } = await broker([...options, "--socket", `${folder}/s`]);
    expect(existsSync(`${folder}/s.logins`)).toBe(true);
    chmodSync(folder, 0o777);
    expect([await run(["flux-exec", ...options, "echo", "ok"], { env }), server.logins()]).toEqual([
      ok(1),
      2,
    ]);
  });
});
