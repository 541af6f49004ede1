import { execFileSync } from "node:child_process";
import { appendFileSync, existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { packHosts, unpackHosts } from "../../src/journal/records.ts";
import {
  file,
  folderOf,
  fx,
  read,
  refused,
  requires,
  run,
  SSH,
  scratch,
  sh,
  sleeper,
  sshd,
  start,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";

requires("sshd");

function journal(when = "always", state = scratch()) {
  const config = `ssh-config = "${SSH[1]}"\n${when && `journal = "${when}"`}`;
  const env = { XDG_STATE_HOME: state, XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": config }) };
  const path = join(state, "flux-exec/journal");
  const records = () =>
    read(path)
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return { env, path, records };
}

const FAILS_ON_2 = "flux-exec -q -w 'n[1-3]' -c '[ $FLUX_EXEC_HOST != n2 ]'";

test("a run's record says who ran what where, and how each group ended, and no more", async () => {
  const { env, path, records } = journal();
  const script = 'echo $SECRET; cat; [ $FLUX_EXEC_HOST != n2 ] || exit 3\n{"version":1}\u2028\x9b';
  await fx(
    [
      "-w",
      `n[1-3],n4:${await freePort()}`,
      "--env",
      "SECRET=hidden",
      "-c",
      `${script.replace("\n", "; exit\n")}`,
    ],
    {
      env: { ...env, SUDO_USER: "ann", OTHER: "hidden" },
      input: "hidden",
    },
  );
  const [begin, end, ...more] = records();
  expect(begin).toMatchObject({
    version: 1,
    event: "begin",
    user: execFileSync("id", ["-un"], { encoding: "utf8" }).trim(),
    sudoUser: "ann",
    program: "flux-exec",
    hosts: "n[1-4]",
    command: [script.replace("\n", "; exit\n")],
    shell: true,
  });
  expect([Math.abs(Date.parse(begin.time) - Date.now()) < 120_000, end.id, more]).toEqual([
    true,
    begin.id,
    [],
  ]);
  expect(end.results).toEqual([
    { result: "OK", hosts: "n[1,3]" },
    { result: "Exit 3", hosts: "n2" },
    { result: "Unreachable", hosts: "n4" },
  ]);
  expect(read(path)).not.toMatch(/hidden|[\u2028\x9b]/);
  expect([statSync(path).mode & 0o777, statSync(dirname(path)).mode & 0o777]).toEqual([0o600, 0o700]);
});

test("by default a script's runs are not kept, and previews and refused runs never are", async () => {
  const byDefault = journal("");
  expect(await sh(`${FAILS_ON_2}; flux-hosts @last:ok`, byDefault)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("only with --journal=always"),
  });
  const always = journal();
  await sh(
    `flux-exec --dry-run -w n; flux-copy --dry-run -w n ${file("")} ${scratch()}/; flux-exec -w n --outdir /dev/null true`,
    always,
  );
  expect([existsSync(byDefault.path), existsSync(always.path)]).toEqual([false, false]);
});

test("@last has the last run's hosts, as they were reached, for all the programs", async () => {
  const { port } = await sshd(["SetEnv SERVER=B"]);
  const script = `out=$(flux-exec -q -w 'n[1-2],n3:${port}' -c '[ -z "$SERVER" ]' | cat)
    flux-hosts @last:ok; flux-exec -w 'n[1-4]' -x @last:ok --dry-run
    timeout 60 flux-exec -L -w @last:failed -c 'echo $SERVER'; flux-exec -w @last:failed true`;
  expect(await sh(script, journal())).toEqual({
    code: 1,
    stdout: "n[1-2]\n2 n3\n3 n4\nn3: B\n",
    stderr: expect.stringContaining("the host list is empty"),
  });
});

test("and by the route that its options gave, unless new ones say otherwise", async () => {
  const { port } = await sshd(["SetEnv SERVER=B"]);
  const folder = folderOf({ own: `Port ${port}\n${read(SSH[1])}` });
  const script = `cd ${folder}; fx() { flux-exec --no-config --journal=always -q "$@" -c 'echo $SERVER; false'; }
    fx -F own -w n; cd /; fx -w @last:failed; flux-exec -q -w @last:failed -c 'echo $SERVER'
    fx ${SSH.join(" ")} -o Port=${port} --user=no-such-user -w n 2>/dev/null; fx -w @last:failed --user="$(id -un)"; :`;
  expect((await sh(script, journal())).stdout).toBe("B\nB\nB\nB\n");
});

test("today's settings do not change that route, and those of the run are a part of it", async () => {
  const { port } = await sshd(["SetEnv SERVER=B"]);
  const { env } = journal();
  const other = folderOf({
    "flux-exec/config.toml": `ssh-config = "${SSH[1]}"\nssh-option = "Port=${port}"\njournal = "always"`,
  });
  const script = `fx() { flux-exec "$@" -c 'echo "[$SERVER]"'; }
    fx -w n; XDG_CONFIG_HOME=${other} fx -w @last:ok; XDG_CONFIG_HOME=${other} fx -w n; fx --no-config -w @last:ok; :`;
  expect((await sh(script, { env })).stdout).toBe("[]\n[]\n[B]\n[B]\n");
});

test("after a run through a broker, its groups serve only that broker, and the other way round", async () => {
  const script = `flux-exec true; flux-exec -r @last:ok echo same; flux-exec -w @last:ok echo direct
    flux-exec -w n1 true; flux-exec -r @last:ok echo other; :`;
  expect(await run(["flux-start", "-w", "n1", "bash", "-c", script], journal())).toEqual({
    code: 0,
    stdout: "same\n",
    stderr: expect.stringMatching(/went through a broker[\s\S]*did not go through this broker/),
  });
});

test("a fetch of rpdcp's that cannot be put in place has failed", async () => {
  const [source, into] = [file("text", "f"), folderOf({ "f.n/x": "" })];
  const script = `$(flux-exec --compat-dir)/rpdcp -w n ${source} ${into}; echo $?; flux-hosts @last:failed; :`;
  expect((await sh(script, journal())).stdout).toBe("1\nn\n");
});

test("a host that the prompt could not reach has failed its lines", async () => {
  const script = `echo true | flux-exec -w n1,n2:${await freePort()} --interactive; flux-hosts @last:failed; :`;
  expect((await sh(script, journal())).stdout).toMatch(/^n2:\d+\n$/);
});

test("@last:odd is what lay outside the largest group", async () => {
  const script = `flux-exec -q --diff -w 'n[1-4],n5:${await freePort()}' -c 'echo \${FLUX_EXEC_HOST%[134]}' >/dev/null 2>&1
    flux-copy --dry-run -w @last:odd -x n5 ${file("")} ${scratch()}/; flux-exec --dry-run -w @last:odd
    flux-exec -w n true; flux-hosts @last:odd`;
  expect(await sh(script, journal())).toEqual({
    code: 1,
    stdout: "changed: n2 (1)\n0 n2\n1 n5\n",
    stderr: expect.stringContaining("had no --gather or --diff"),
  });
});

test("@last:odd is not every host where none has answered", async () => {
  const script = `flux-exec -q -b -w 'n[1-2]' -oPort=${await freePort()} true 2>/dev/null; flux-hosts @last:odd`;
  expect(await sh(script, journal())).toEqual(refused(1, /had no output to compare/));
});

test("@last alone names its groups, and they are completed", async () => {
  expect(await fx(["-w", "@last", "true"], journal())).toEqual(refused(1, /@last:failed, @last:ok/));
  const script = `eval "$(flux-exec --completion=bash)"; COMP_LINE='flux-exec -w @last:f' COMP_POINT=20
    _flux_exec flux-exec f; echo "\${COMPREPLY[@]}"`;
  expect((await run(["bash", "-c", script], journal())).stdout).toBe("failed\n");
});

test("another script's runs are not this one's, even if this one started it", async () => {
  const other = file("#!/bin/bash\nflux-exec -q -w other false\nflux-hosts @last:failed\n", "other", 0o755);
  expect((await sh(`${FAILS_ON_2}; ${other}; flux-hosts @last:failed; :`, journal())).stdout).toBe(
    "other\nn2\n",
  );
});

test("nor are this one's those of a script that ends by exec, while a subshell's are", async () => {
  const script = `${FAILS_ON_2}; sh -c 'flux-exec --journal=never -w other true; exec flux-hosts @last:failed'
    (flux-exec -q -w sub false; flux-hosts @last:failed); :`;
  expect(await sh(script, journal())).toEqual({
    code: 0,
    stdout: "sub\n",
    stderr: expect.stringContaining("has no run of this"),
  });
});

test("a run that was killed shows as begun, and gives no groups", async () => {
  const [kept, sleep] = [journal(), sleeper()];
  const script = `${FAILS_ON_2}; flux-exec -n -w n ${sleep.command} & read -r _; kill -9 $!; wait; flux-hosts @last:ok; :`;
  const running = start(["bash", "-c", script], { ...kept, input: null });
  await sleep.reaches(1);
  running.child.stdin.end("\n");
  expect(await running.done).toMatchObject({
    stdout: "",
    stderr: expect.stringContaining("has not ended, or was killed"),
  });
  expect(kept.records().map(({ event }) => event)).toEqual(["begin", "end", "begin"]);
});

test("damaged lines, and those of a later version, are passed over and kept", async () => {
  const kept = journal();
  const junk = 'null\n\0\0\n{"version":2,"event":"begin"}\n{"version":1,"event":"beg';
  mkdirSync(dirname(kept.path));
  writeFileSync(kept.path, junk);
  const script = `${FAILS_ON_2}; printf '{"version":1,"ev' >>${kept.path}; flux-hosts @last:failed; :`;
  expect(await sh(script, kept)).toEqual({ code: 0, stdout: "n2\n", stderr: "" });
  expect(read(kept.path).startsWith(`${junk}\n{"version":1,"event":"begin"`)).toBe(true);
});

test("a journal of version 1 is read", async () => {
  const kept = journal();
  const lines = [
    '{"version":1,"event":"begin","id":"a","time":"2026-12-24T20:00:00.000Z","user":"root","launcher":"head","caller":"%s","program":"flux-exec","hosts":"n[1-3]","command":["true"],"targets":[{"names":"n[1-2]"},{"names":"n3","user":"ann","port":2}]}',
    '{"version":1,"event":"end","id":"a","time":"2026-12-24T20:00:01.000Z","results":[],"failed":"1-2"}',
  ];
  const script = `flux-exec --test-size=1 true; caller=$(grep -o 'caller":"[^"]*' ${kept.path} | cut -c10-)
    printf '${lines.join("\\n")}\\n' "$caller" >${kept.path}; flux-hosts @last:failed; :`;
  expect((await sh(script, kept)).stdout).toBe("ann@n3:2,n2\n");
});

test("runs at the same moment lose no line, also when the file is full and begins anew", async () => {
  const kept = journal();
  mkdirSync(dirname(kept.path));
  const filler = "{}\n".repeat((4 * 2 ** 20 - 20_000) / 3);
  appendFileSync(kept.path, filler);
  await Promise.all(
    Array.from({ length: 8 }, (_, at) => fx(["--test-size=1", "true", String(at).repeat(9000)], kept)),
  );
  const all = (read(`${kept.path}.1`).slice(filler.length) + read(kept.path)).split("\n").slice(0, -1);
  expect([
    all
      .map((line) => JSON.parse(line).event)
      .sort()
      .join(),
    readdirSync(dirname(kept.path)),
  ]).toEqual([[...Array(8).fill("begin"), ...Array(8).fill("end")].join(), ["journal", "journal.1"]]);
});

test("hosts are the same once they have been packed", () => {
  const name = fc.oneof(
    fc.stringMatching(/^[a-c]\d{0,3}(\.[a-c]\d?)?$/),
    fc.ipV4(),
    fc.constantFrom("::1", "::2", "fe80::10"),
  );
  const host = fc.record(
    { name, user: fc.constantFrom("a", "b"), port: fc.constant(2) },
    { requiredKeys: ["name"], noNullPrototype: true },
  );
  fc.assert(
    fc.property(fc.array(host), (hosts) => void expect(unpackHosts(packHosts(hosts))).toEqual(hosts)),
  );
});

describe("as root", () => {
  requires("root");
  test("a full disk costs a warning, and the journal is whole again afterwards", async () => {
    const disk = scratch();
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=16k", "none", disk]);
    onTestFinished(() => void execFileSync("umount", [disk]));
    const kept = journal("always", disk);
    expect(await fx(["-w", "n", "sh", "-c", "echo ran", "x".repeat(40_000)], kept)).toEqual({
      code: 0,
      stdout: "ran\n",
      stderr: expect.stringMatching(/^[^\n]*not in the journal.*no space left on device\n$/),
    });
    execFileSync("mount", ["-o", "remount,size=1M", disk]);
    expect((await sh(`${FAILS_ON_2}; flux-hosts @last:failed; :`, kept)).stdout).toBe("n2\n");
  });

  test("root writes nothing into a folder of another user's", async () => {
    const kept = journal();
    await run(["install", "-d", "-o", "plain", dirname(kept.path)]);
    expect((await fx(["-w", "n", "true"], kept)).stderr).toContain("its folder is another user's");
    expect(existsSync(kept.path)).toBe(false);
  });
});

describe("in a terminal", () => {
  requires("tmux");
  test.each([`timeout 60 ${FAILS_ON_2}`, `x=$(${FAILS_ON_2})`])(
    "%s is kept, and no script's run",
    async (line) => {
      const tty = await terminal(journal(""));
      const script = file("#!/bin/sh\nflux-exec -w script false; :\n", "script", 0o755);
      tty.run(
        `flux-exec -w earlier false; ${line}; ${script}; x=$(${script}); echo got $(flux-hosts @last:failed)`,
      );
      await tty.shows(/^got n2$/m);
    },
  );

  test("typed runs and the prompt's lines are kept, for that terminal alone", async () => {
    const kept = journal("");
    const [one, other] = [await terminal(kept), await terminal(kept)];
    one.run(FAILS_ON_2);
    await one.status();
    other.run("flux-exec --interactive -w 'n[1-3]'");
    await other.shows(/> ?$/);
    other.enter("[ $FLUX_EXEC_HOST != n3 ]");
    await other.shows(/Exit 1[\s\S]*> ?$/);
    other.press("C-d");
    await other.status();
    for (const [tty, host] of [
      [one, "n2"],
      [other, "n3"],
    ]) {
      tty.run("echo got $(flux-hosts @last:failed)");
      await tty.shows(new RegExp(`^got ${host}\\n`));
    }
  });
});
