import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  broker,
  ENV,
  file,
  folderOf,
  lines,
  read,
  refused,
  requires,
  run,
  SSH,
  scratch,
  sleeper,
  start,
  until,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";

/** Notes each broker's folder, so that a test can see that all are gone. */
function watched(script) {
  const list = file("", "folders", 0o666);
  const note = `[ "$1" != start ] || echo "\${2#*=}" >>${list}`;
  const folder = folderOf({ flux: `#!/bin/sh\n${note}\n${script}` });
  const folders = () => lines(read(list));
  const isUsed = (path) => existsSync(path) || spawnSync("pgrep", ["-f", `rundir=${path}`]).status === 0;
  return { env: { PATH: `${folder}:${ENV.PATH}` }, folders, left: () => folders().filter(isUsed) };
}

/** A `flux` whose broker is a real client of PMI, and then runs the first program. `before` may get in its way. */
const withMpich = (before = "") =>
  watched(`[ "$1" != python ] || { shift; exec python3 "$@"; }
${before}
mpivars >/dev/null || exit
while [ "$1" != -- ]; do shift; done; shift
[ $PMI_RANK != 0 ] || exec "$@"
exec cat`);

const boot = (hosts, ...more) => ["flux-start", "--flux", ...SSH, "-w", hosts, ...more];

describe.each(["python", "sh"])("under --helper=%s", (helper) => {
  requires("sshd", "mpivars");
  const three = (...more) => boot("node[0-2]", `--helper=${helper}`, ...more);

  test("the command runs once all have joined, and nothing is left", async () => {
    const flux = withMpich();
    const { code, stdout } = await run(three("sh", "-c", "echo $FLUX_URI; exit 3"), flux);
    expect([code, flux.folders().length, flux.left()]).toEqual([3, 3, []]);
    expect(existsSync(/^local:\/\/(.*)\n$/.exec(stdout)[1])).toBe(false);
  });

  test("a broker that dies is named with its last words", async () => {
    const flux = withMpich("[ $PMI_RANK != 1 ] || { echo no memory; exit 9; }");
    expect(await run(three("echo", "ran"), flux)).toEqual(
      refused(1, /host:\n {2}rank 1: node1: its broker ended with status 9: no memory\n$/),
    );
    expect(flux.left()).toEqual([]);
  });

  test("one that hangs is named at the time limit, and what it started is ended", async () => {
    const sleep = sleeper();
    const flux = withMpich(`[ $PMI_RANK != 2 ] || bash -mc '${sleep.command} & wait'`);
    expect(await run(three("--boot-timeout=4", "echo", "ran"), flux)).toEqual(
      refused(1, /node(2|\[.*2\]): its broker did not start within 4s\n$/),
    );
    expect([flux.left(), sleep.count()]).toEqual([[], 0]);
  });

  test("a launcher that is killed leaves nothing, there or here", async () => {
    const [flux, folder] = [withMpich(), folderOf({}, 0o700)];
    const { child } = await broker(three(`--socket=${folder}/s`).slice(1), flux);
    expect([flux.left().length, readdirSync(folder)]).toEqual([3, ["s", "s.control"]]);
    child.kill("SIGKILL");
    await until(() => flux.left().length + readdirSync(folder).length === 0);
  });
});

describe("with several users", () => {
  requires("root", "mpivars");
  test("nothing starts, since each could run commands as the others", async () => {
    const flux = withMpich();
    expect(await run(boot("plain@node0,node1", "echo", "ran"), flux)).toEqual(
      refused(1, /it logs in as (plain|root), and \S+ as (root|plain); Flux would let each/),
    );
    expect(flux.left()).toEqual([]);
  });
});

describe("before any broker starts", () => {
  requires("sshd", "mpivars");

  test("a first program that runs too early does not count", async () => {
    const early = 'while [ "$1" != -- ]; do shift; done; shift; exec "$@"';
    expect(await run(boot("node[0-1]", "--boot-timeout=2", "echo", "ran"), withMpich(early))).toEqual(
      refused(1, /did not start within 2s/),
    );
  });

  test("a host that is down is named", async () => {
    const flux = withMpich();
    expect(await run(boot(`node0,node1:${await freePort()},node2`, "true"), flux)).toEqual(
      refused(1, /host:\n {2}rank 1: node1: .*refused.*\n$/),
    );
    expect(flux.folders()).toEqual([]);
  });

  test("so are those without Flux", async () => {
    const env = { PATH: scratch() };
    const argv = boot("node[0-2]", "true").slice(1);
    expect(await run([process.execPath, `${ENV.PATH.split(":")[0]}/flux-start`, ...argv], { env })).toEqual(
      refused(1, /rank \[0-2\]: node\[0-2\]: it has no flux on its PATH\n$/),
    );
  });

  test("an option that Flux would take for a command is refused", async () => {
    expect(await run(boot("node0", "--flux-option=reboot", "true"))).toEqual(
      refused(1, /--flux-option takes/),
    );
  });
});

describe("a Flux that does not answer", () => {
  requires("sshd", "mpivars");
  test("can still be asked about, and stopped", async () => {
    // These brokers have no socket.
    const flux = withMpich();
    const { env } = await broker(boot("node[0-1]").slice(1), flux);
    expect(await run(["flux-start", "--status"], { env })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("up   [0-1] node[0-1]\n"),
    });
    expect(await run(["flux-start", "--stop"], { env })).toEqual({ code: 0, stdout: "", stderr: "" });
    expect(flux.left()).toEqual([]);
  });
});

describe("the progress line", () => {
  requires("sshd", "mpivars", "tmux");
  const JOINING = "waiting for Flux's brokers to join";
  const inForeground = (start) => `${start} echo ran`;
  const asDaemon = (start) => `eval "$(${start} --daemon)" && echo ran && flux-start --stop`;

  test.each([
    [80, inForeground],
    [40, asDaemon],
    [30, inForeground],
  ])("at %i columns it fits, only moves forward, and is wiped", async (columns, lineFor) => {
    const gates = scratch();
    const { env } = withMpich(`gate() { until [ -e ${gates}/$1 ]; do sleep 0.1; done; }
[ $PMI_RANK != 1 ] || gate start
echo cmd=barrier_in >&$PMI_FD; read -r _ <&$PMI_FD
gate join`);
    const tty = await terminal({ columns, env });
    tty.run(lineFor(boot("'node[0-2]'").join(" ")));
    await tty.shows(/^starting Flux: 2 of 3$/);
    writeFileSync(`${gates}/start`, "");
    await tty.shows(/^waiting/);
    expect(tty.screen()).toBe(JOINING.slice(0, columns - 1).trimEnd());
    writeFileSync(`${gates}/join`, "");
    await tty.shows(/^ran\nstatus=0\n\$$/);
  });
});

describe("with a real Flux", () => {
  requires("sshd", "flux");
  /** Flux puts its own folder first in PATH, so here the brokers' folders are found through TMPDIR. */
  function real() {
    const tmp = scratch();
    const { env } = watched(`TMPDIR=${tmp} exec "$(PATH='${ENV.PATH}'; command -v flux)" "$@"`);
    const folders = () => readdirSync(tmp).map((name) => `${tmp}/${name}`);
    const pids = () => lines(spawnSync("pgrep", ["-f", `rundir=${tmp}`], { encoding: "utf8" }).stdout);
    return { env, folders, left: () => [...folders(), ...pids()] };
  }
  const LOOPBACK = "--flux-option=-Stbon.interface-hint=lo";
  const BARE = ["rc1", "rc3"].map((name) => `--flux-option=-Sbroker.${name}_path=`);

  test("64 hosts keep their ranks and names, in a daemon that can be stopped", {
    timeout: 180_000,
  }, async () => {
    const flux = real();
    const { stdout } = await run(boot("node[32-63,0-31]", LOOPBACK, ...BARE, "--daemon"), flux);
    const [, uri, path] = /^export FLUX_URI=(local:\/\/(.*))\n$/.exec(stdout);
    const env = { FLUX_URI: uri };
    onTestFinished(() => run(["flux-start", "--stop"], { env, keep: true }));
    const said = await run(["flux-exec", "-L", "flux", "getattr", "rank"], { env });
    expect(lines(said.stdout)).toEqual(
      Array.from({ length: 64 }, (_, rank) => `node${(rank + 32) % 64}: ${rank}`).sort(),
    );
    expect((await run(["flux-start", "--status"], { env })).stdout).toContain(
      "up   [0-63] node[32-63,0-31]\n",
    );
    expect([dirname(path), ...flux.folders()].map((folder) => statSync(folder).mode & 0o777)).toEqual(
      Array(65).fill(0o700),
    );
    expect(await run(["flux-start", "--stop"], { env })).toEqual({ code: 0, stdout: "", stderr: "" });
    expect([flux.left(), existsSync(path)]).toEqual([[], false]);
  });

  test("jobs, stdin and copies work, and a killed launcher takes all with it", async () => {
    const flux = real();
    const { env, child } = await broker(boot("node[0-2]", LOOPBACK).slice(1), flux);
    expect(lines((await run(["flux", "run", "-N3", "flux", "getattr", "rank"], { env })).stdout)).toEqual([
      "0",
      "1",
      "2",
    ]);
    const input = Buffer.alloc(9e6, "x");
    expect((await run(["flux-exec", "-r2", "cat"], { env, input })).bytes.equals(input)).toBe(true);
    const target = `${scratch()}/copy`;
    expect([(await run(["flux-copy", "-r1", file("text"), target], { env })).code, read(target)]).toEqual([
      0,
      "text",
    ]);
    const sleep = sleeper();
    await run(["flux-exec", "--bg", ...sleep.argv], { env });
    await sleep.reaches(3);
    expect(flux.folders().length).toBe(3);
    child.kill("SIGKILL");
    await until(() => flux.left().length + sleep.count() === 0);
  });

  test("a broker that dies later is shown as down, and a client that goes takes its command", async () => {
    const { env } = await broker(boot("node[0-2]", LOOPBACK, ...BARE).slice(1), real());
    const sleep = sleeper();
    const client = start(["flux-exec", "-r1", ...sleep.argv], { env });
    await sleep.reaches(1);
    client.child.kill("SIGKILL");
    await sleep.reaches(0);
    process.kill(
      Number((await run(["flux-exec", "-r2", "flux", "getattr", "broker.pid"], { env })).stdout),
      "SIGKILL",
    );
    await until(async () =>
      /^down 2 node2: .*status 137/m.test((await run(["flux-start", "--status"], { env })).stdout),
    );
    expect(await run(["flux-exec", "-x0", "-L", "echo", "hi"], { env })).toMatchObject({
      code: 68,
      stdout: "node1: hi\n",
    });
  });

  test("test ranks take the user's network, and flux shutdown ends it", async () => {
    const { env, done } = await broker(["--flux", "--test-size=2", LOOPBACK], real());
    expect(await run(["flux", "shutdown", "--quiet"], { env })).toMatchObject({ code: 0 });
    expect((await done).code).toBe(129);
  });

  test("one that starts and never joins is named", async () => {
    const rc1 = file('#!/bin/sh\n[ "$(flux getattr rank)" != 1 ] || exec sleep 1000\n', "rc1", 0o755);
    const flux = real();
    const argv = boot(
      "node[0-2]",
      LOOPBACK,
      ...BARE,
      `--flux-option=-Sbroker.rc1_path=${rc1}`,
      "--boot-timeout=8",
      "true",
    );
    expect(await run(argv, flux)).toEqual(
      refused(1, /host:\n {2}rank 1: node1: its broker did not join within 8s/),
    );
    expect(flux.left()).toEqual([]);
  });
});
