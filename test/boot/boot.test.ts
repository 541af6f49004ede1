import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { boot, withMpich } from "../support/flux.ts";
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
  until,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";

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
    const early = 'while [ "$1" != -- ]; do shift; done; shift 2; exec "$@"';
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

  test("so are names that Flux could not be given", async () => {
    const names = Array.from({ length: 4000 }, (_, at) => `${at}-is-a-name-that-does-not-fold-${at}`);
    expect(await run(["flux-start", "--flux", ...SSH, "--hostfile", file(names.join("\n")), "true"])).toEqual(
      refused(1, /names are too many and too unlike/),
    );
  });

  test("an option that Flux would take for a command is refused", async () => {
    expect(await run(boot("node0", "--flux-option=reboot", "true"))).toEqual(
      refused(1, /--flux-option takes/),
    );
  });
});

describe("the brokers' options", () => {
  requires("sshd", "mpivars");
  test("name the hosts in rank order, so that none asks for the others, and yield to the user's", async () => {
    const seen = file("", "options", 0o666);
    const flux = withMpich(`printf '%s\\n' "$@" | grep -e hostlist -e timeout >>${seen}`);
    await run(boot("node[2-3,0]", "--flux-option=-Stbon.tcp_user_timeout=5m", "true"), flux);
    expect(lines(read(seen))).toEqual(
      ["-Shostlist=node[2-3,0]", "-Stbon.tcp_user_timeout=5m"].flatMap((option) => Array(3).fill(option)),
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

  test.each([
    ["in the foreground", "echo ran"],
    ["as a daemon", "--daemon"],
  ])("Ctrl-C %s wipes it, and leaves nothing", async (_, words) => {
    const flux = withMpich("[ $PMI_RANK != 1 ] || cat");
    const tty = await terminal(flux);
    tty.run(boot("'node[0-2]'", words).join(" "));
    await tty.shows(/^starting Flux: 2 of 3$/);
    tty.press("C-c");
    await tty.shows(/\$$/);
    expect(tty.screen()).toMatch(/^\s*(status=130\n)?\$$/);
    await until(() => flux.left().length === 0);
  });
});
