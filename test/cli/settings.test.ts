import { chmodSync, chownSync, existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  broker,
  file,
  folderOf,
  fx,
  lines,
  refused,
  requires,
  run,
  SSH,
  scratch,
  sshd,
} from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

const NAME = "flux-exec/config.toml";
const CONFIG = `ssh-config = "${SSH[1]}"\n`;
const ok = (stdout) => ({ code: 0, stdout, stderr: "" });

function settings(user, site, more = {}) {
  const folderWith = (text, others) => folderOf({ ...(text !== undefined && { [NAME]: text }), ...others });
  const env = {
    XDG_CONFIG_HOME: folderWith(user, more),
    XDG_CONFIG_DIRS: folderWith(site),
    XDG_STATE_HOME: scratch(),
  };
  return { env, path: join(env.XDG_CONFIG_HOME, NAME) };
}

describe("a file that is wrong stops every run, and is named", () => {
  test.each([
    ['usr = "admin"', /"usr" is not a setting; those are user, /],
    ['hosts = "node0"', /"hosts" is not a setting/],
    ["label-host = true", /label-host could break a script, so it goes under \[terminal\]/],
    ["[terminal]\nsudo = true", /"sudo" is not a setting/],
    ['[terminal]\npersist = "soon"', /persist: "soon" is not a duration/],
    ['audit = "yes"', /audit: it must be true or false/],
    ["user = true", /user: it must be a text or a number/],
    ['user = ["a", "b"]', /user: it must be/],
    ['user = "a b"', /user: "a b" is not a user name/],
    ['jump = "a b"', /jump: "a b" is not a host name/],
    ['ssh-option = ["Port=x"]', /ssh-option: .*"x" is not a value for Port/],
    ['journal = "often"', /journal: "often" is not one of typed, always, never/],
    ['max-failures = "few"', /max-failures: .*"few"/],
    ["terminal = 1", /terminal must be a table/],
    ['fanout = 1\nuser = "x', /:2: /],
    ["fanout = 1\nfanout = 2", /:2: /],
  ])("%j", async (text, error) => {
    const { env, path } = settings(text);
    const result = await fx(["--test-size=1", "echo", "ran"], { env });
    expect([result, result.stderr.includes(path)]).toEqual([refused(1, error), true]);
  });

  test("but not --no-config, nor --help", async () => {
    const { env } = settings("=");
    expect(await fx(["--no-config", "--test-size=1", "echo", "ran"], { env })).toEqual(ok("ran\n"));
    expect((await fx(["--help"], { env })).code).toBe(0);
  });

  test("one that others can write, or a link to nothing", async () => {
    const { env, path } = settings("fanout = 1");
    chmodSync(path, 0o664);
    expect(await fx(["--test-size=1", "true"], { env })).toEqual(refused(1, /others can write to it/));
    const dangling = folderOf({ "flux-exec/hosts": "" });
    symlinkSync("gone", join(dangling, NAME));
    expect(await fx(["--test-size=1", "true"], { env: { XDG_CONFIG_DIRS: dangling } })).toEqual(
      refused(1, /cannot read/),
    );
  });

  describe("as root", () => {
    requires("root");
    test("a folder of ours that is closed gets a warning, since it may hold the site's guards", async () => {
      const { env } = settings(undefined, "audit = true");
      chownSync(join(env.XDG_CONFIG_DIRS, "flux-exec"), 47001, 47001);
      chmodSync(join(env.XDG_CONFIG_DIRS, "flux-exec"), 0o700);
      const powerless = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"];
      expect(await run([...powerless, "flux-exec", "-q", "--test-size=1", "true"], { env })).toEqual(
        refused(0, /any settings in .*config.toml do not apply/),
      );
    });

    test("one of another user", async () => {
      const { env, path } = settings("fanout = 1");
      chownSync(path, 47001, 47001);
      expect(await fx(["--test-size=1", "true"], { env })).toEqual(refused(1, /it is another user's/));
    });
  });
});

test.each([
  ["UTF-16 with CRLF", Buffer.from("\ufeff# é\r\ntimeout = 0.1\r\n", "utf16le")],
  ["a byte-order mark, CR and a no-break space", "\ufeff# x\rtimeout\u00a0= '100ms'\r"],
  ["Latin-1", Buffer.from("# é\ntimeout = 0.1", "latin1")],
])("a file in %s is read", async (_, text) => {
  expect((await fx(["--test-size=1", "sleep", "60"], settings(text))).code).toBe(124);
});

test("a setting gives way to an option that it cannot go with, and serves one that needs it", async () => {
  const { env } = settings('fanout = 1\ntimeout = 60\nuser = "nobody"\nhelper = "sh"\nstrict = true');
  expect(await fx(["--test-size=2", "--pause=1ms", "echo", "a"], { env })).toEqual(ok("a\na\n"));
  const started = await broker(["--test-size=1"]);
  expect(await fx(["--bg", "true"], { env: { ...env, ...started.env } })).toEqual(
    ok(expect.stringMatching(/^0: \d+\n$/)),
  );
});

test("--no-setting leaves out one setting, and keeps the others", async () => {
  const [{ env }, size] = [settings("timeout = 0.05", "timeout = 0.05\nfanout = 1"), "--test-size=1"];
  const args = [size, "--pause=1ms", "-c", "sleep 0.2; echo a"];
  expect(await fx(["--no-setting=timeout", ...args], { env })).toEqual(ok("a\n"));
  expect((await fx(["--no-setting=timeout", "-u0.05", size, "sleep", "60"], { env })).code).toBe(124);
  expect(await fx(["--no-setting=time", ...args], { env })).toEqual(refused(1, /"time" is not a setting/));
  expect(await fx(["--no-timeout", ...args], { env })).toEqual(refused(1, /give --no-setting=timeout/));
});

describe("over SSH", () => {
  requires("sshd");
  const SERVER = ["-w", "node", "-c", "echo $SERVER"];

  test("the user's file wins over the site's, and the command line over both", async () => {
    const ports = (await Promise.all([..."ABC"].map((name) => sshd([`SetEnv SERVER=${name}`])))).map(
      ({ port }) => port,
    );
    const site = `${CONFIG}ssh-option = "Port=${ports[0]}"`;
    expect(await fx(SERVER, settings(undefined, site))).toEqual(ok("A\n"));
    const both = settings(`ssh-option = ["Port=${ports[1]}"]`, site);
    expect(await fx(SERVER, both)).toEqual(ok("B\n"));
    expect(await fx([`-oPort=${ports[2]}`, ...SERVER], both)).toEqual(ok("C\n"));
    expect(await fx(["-oCompression=no", ...SERVER], both)).toEqual(ok("B\n"));
    expect(await fx(SERVER, settings("ssh-option = false", site))).toEqual(ok("\n"));
    const { stderr } = await fx(["-v", ...SERVER], both);
    expect(stderr.match(/settings from .*/g)).toEqual(
      [both.env.XDG_CONFIG_HOME, both.env.XDG_CONFIG_DIRS].map((folder) => `settings from ${folder}/${NAME}`),
    );
  });

  test("-o wins over a setting that says the same in other words", async () => {
    const { env } = settings(`${CONFIG}user = "no-such-user"\njump = "nowhere:1"`);
    const user = (await run(["id", "-un"])).stdout;
    expect(
      await fx(["-o", `User=${user.trim()}`, "-oProxyJump=none", "-w", "node", "id", "-un"], { env }),
    ).toEqual(ok(user));
  });

  test("a relative path starts from the file, and flux-copy and flux-start read it too", async () => {
    const { env } = settings('ssh-config = "own"', undefined, { "flux-exec/own": `Include ${SSH[1]}` });
    const target = join(scratch(), "copy");
    expect((await run(["flux-copy", "-w", "node", file("text"), target], { env })).code).toBe(0);
    expect(await run(["flux-start", "-w", "node", "flux-exec", "cat", target], { env })).toEqual(ok("text"));
  });

  test("the library reads none", async () => {
    const { env } = settings("=");
    const script = `const { exec, open } = await import("${import.meta.dirname}/../../dist/lib/index.js");
      const handle = await open("test://1"); console.log((await exec(handle, ["true"])).exitCode); await handle.close();`;
    expect(await run(["node", "--input-type=module", "-e", script], { env })).toEqual(ok("0\n"));
  });

  describe("protect", () => {
    const HOSTS = { "flux-exec/hosts": "[login]\nhead1.example.com\n[compute]\nnode[1-2]\n" };
    const guarded = () => settings(`${CONFIG}protect = "@login,mds[1-2]"`, undefined, HOSTS);

    test.each([
      [["-w", "head[1-2]"], "head1 is"],
      [["-a"], "head1.example.com is"],
      [["-w", "mds[1-3]", "-r", "0-1"], "mds\\[1-2\\] are"],
      [["--hostfile", () => file("[login]\nother\n[rest]\nMDS1\nHEAD1")], "other,MDS1,HEAD1 are"],
    ])("a script that comes to them by %j needs --yes", async (words, hosts) => {
      const [mark, options] = [join(scratch(), "ran"), words.map((word) => word.call?.() ?? word)];
      expect(await fx([...options, "touch", mark], guarded())).toEqual(
        refused(1, new RegExp(`${hosts} protected.*--yes`)),
      );
      expect(await run(["flux-copy", ...options, file(""), mark], guarded())).toEqual(
        refused(1, /protected/),
      );
      expect(existsSync(mark)).toBe(false);
      expect((await fx(["--yes", ...options, "touch", mark], guarded())).code).toBe(0);
    });

    test("a setting of yes gives way to --protect", async () => {
      const args = ["--protect=n1", "-w", "n[1-2]", "true"];
      expect(await fx(args, settings(`${CONFIG}yes = true`))).toEqual(refused(1, /n1 is protected/));
    });

    test("not one that writes their names out, or leaves them out", async () => {
      for (const options of [
        ["-w", "mds1,node[1-2]"],
        ["-a", "-x", "@login"],
        ["-w", "mds[1-2]", "-r", "mds2"],
      ])
        expect(await fx([...options, "true"], guarded())).toEqual(ok(""));
    });

    test("a broker's hosts count too, and a group that is missing stops the run", async () => {
      const started = await broker([...SSH, "-w", "mds[1-2]"]);
      expect(await fx(["true"], { env: { ...guarded().env, ...started.env } })).toEqual(
        refused(1, /are protected/),
      );
      expect(await fx(["-w", "node", "true"], settings(`${CONFIG}protect = "@gone"`))).toEqual(
        refused(1, /protect = "@gone": there is no group/),
      );
    });
  });

  describe("in a terminal", () => {
    requires("tmux");

    test("[terminal] is for typed runs alone, and yields to the command line", async () => {
      const tty = await terminal(settings(`${CONFIG}[terminal]\nlabel-host = true\nlogin = true`));
      const script = file("#!/bin/sh\nflux-exec -w node echo 'script;' echo b\n", "script", 0o755);
      tty.run(`flux-exec -w node 'echo typed; echo a'; flux-exec -l -w node echo rank; ${script}`);
      await tty.status();
      expect(lines(tty.screen())).toEqual(
        lines("node: typed\nnode: a\n0: rank\nscript; echo b\nstatus=0\n$"),
      );
    });

    test("and reaches a daemon", async () => {
      const { port } = await sshd(["SetEnv SERVER=B"]);
      const tty = await terminal(settings(`${CONFIG}[terminal]\nssh-option = "Port=${port}"`));
      const out = join(scratch(), "out");
      tty.run(
        `flux-start -w node --daemon >${out}; . ${out}; flux-exec -c 'echo on $SERVER'; flux-start --stop`,
      );
      await tty.shows(/^on B\nstatus=0/m);
    });

    test.each([
      ["confirm-above = 2", /\(3 hosts\)\. To go on, type their number: $/, "y", "3"],
      ['protect = "node2"', /node2 is protected.*\n.*Go on\? \[y\/N\] $/, "", "y"],
    ])("under %s it asks", async (text, question, no, yes) => {
      const tty = await terminal(settings(CONFIG + text));
      for (const [answer, status] of [
        [no, 1],
        [yes, 0],
      ]) {
        const mark = join(scratch(), "ran");
        tty.run(`flux-exec -n -w 'node[1-3]' touch ${mark}; echo ${mark}; test -e ${mark}`);
        await tty.shows(new RegExp(question.source.replace(" $", " ?$")));
        tty.enter(answer);
        await tty.shows(new RegExp(`${mark}\\nstatus=${status}`));
      }
    });
  });
});
