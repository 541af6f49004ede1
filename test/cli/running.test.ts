// --login, --script and -d '~', and the habits of other tools.
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, utimesSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import {
  broker,
  file,
  fleet,
  folderOf,
  fx,
  lines,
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
  until,
} from "../support/harness.ts";
import { NO_PYTHON } from "../support/servers.ts";

const ONE = ["--test-size=1"];

describe("--script", () => {
  const SHORT = file(
    '#!/bin/sh -u\nprintf "[%s]" "$@" "${FLUX_EXEC_SCRIPT-}"; cat <<END\n$(cat)\nEND\nexit 3',
    "s",
    0o600,
  );
  const LONG = file(Buffer.concat([Buffer.from(`${read(SHORT)}\n`), randomBytes(3e6)]));
  const expected = { code: 3, stdout: "[a b][-x][$HOME][][]input\n" };
  const args = (script) => ["-q", "--script", script, "--", "a b", "-x", "$HOME", ""];

  describe.each([
    ["the helper", () => [...SSH, "-w", "n1"]],
    ["sudo", () => [...SSH, "-w", "sudoer@n1", "--sudo"]],
    ["busybox", () => [...SSH, "-w", `n1:${fleet.ports.busybox}`]],
    ["bash as sh", () => [...SSH, "-w", `fish@n1:${fleet.ports.hardened}`, "--login"]],
    ["a broker", async () => ["--uri", (await broker(ONE)).uri]],
  ])("with %s", (_name, hosts) => {
    requires("root");
    test("arguments are exact and stdin is free, for a short script and a long one", async () => {
      const options = await hosts();
      for (const script of [SHORT, LONG])
        expect(await fx([...options, ...args(script)], { input: "input" })).toMatchObject(expected);
    });
  });

  describe("on Flux", () => {
    requires("flux");
    test("likewise", async () => {
      for (const script of [SHORT, LONG])
        expect(await run(["flux", "start", "flux-exec", ...args(script)], { input: "input" })).toMatchObject(
          expected,
        );
    });
  });

  describe("on a host whose /tmp is", () => {
    requires("root");
    const on = async (flags, script) => {
      const { port } = await sshd([], { prelude: `mount -t tmpfs -o ${flags} none /tmp` });
      return fx([...SSH, "-w", `n1:${port}`, "-d/", "--script", script]);
    };
    const listing = (size) => file(`ls -A /tmp; echo ran; exit\n${"#".repeat(size)}`);
    test("noexec, it runs, and leaves no file", async () => {
      for (const size of [1, 1e6])
        expect(await on("noexec", listing(size))).toEqual({ code: 0, stdout: "ran\n", stderr: "" });
    });
    test("full, a short script is kept elsewhere", async () =>
      expect(await on("size=4k", listing(2e4))).toEqual({ code: 0, stdout: "ran\n", stderr: "" }));
    test("full, a long script does not run in part", async () =>
      expect(await on("size=64k", listing(1e6))).toEqual(refused(1, /cannot keep the script .*No space/)));
  });

  test.each([
    ["#!/usr/bin/env python3\nimport sys; print(sys.argv[1], input())", "a b\n"],
    [
      '#!/usr/bin/env node\nconsole.log(process.argv[2], require("fs").readFileSync(0, "utf8").trim())',
      "a b\n",
    ],
    ["#! /bin/bash\nread x; [[ $x ]] && echo $1 $x", "a b\n"],
    ["read x; echo $1 $x \\\\ '$(no)' é", "a b \\ $(no) é\n"],
    ["", ""],
    ['[ -n "$BASH_VERSION" ] || exec bash "$0" "$@"\necho $1', "a\n"],
    ["#!/usr/bin/env python3\n# coding: latin-1\nprint(1)", "1\n"],
  ])("%j prints %j", async (text, stdout) =>
    expect(await fx([...ONE, "--script", file(text), "a"], { input: "b\n" })).toEqual({
      code: 0,
      stdout,
      stderr: "",
    }),
  );

  test("what a script puts beside itself stays", async () => {
    const script = file('cd "${0%/*}"; mkdir backup; echo only >backup/old.conf; echo "$0"');
    const path = (await fx([...ONE, "--script", script])).stdout.trim();
    await until(() => !existsSync(path));
    expect(read(`${dirname(path)}/backup/old.conf`)).toBe("only\n");
  });

  test("the folders above a script are private too, and go with it", async () => {
    const [folder, script] = [scratch(), file('for _ in 1 2 3 4 5; do up=$up/..; ls -ld "${0%/*}$up"; done')];
    const { stdout } = await fx([...ONE, "--env", `TMPDIR=${folder}`, "--script", script]);
    expect(stdout.match(/^d.{9}/gm)).toEqual(Array(5).fill("drwx------"));
    await until(() => readdirSync(folder).length === 0);
  });

  test("a killed launcher leaves no file", async () => {
    const [hung, folder] = [sleeper(), scratch()];
    const { child } = start([
      "flux-exec",
      ...ONE,
      "--env",
      `TMPDIR=${folder}`,
      "--script",
      file(`${hung.command}\n${"#".repeat(2e5)}`),
    ]);
    await hung.reaches(1);
    child.kill("SIGKILL");
    await hung.reaches(0);
    await until(() => readdirSync(folder).length === 0);
  });

  describe.each([
    ["Python", ":"],
    ["no Python", NO_PYTHON],
    [
      "busybox",
      `${NO_PYTHON}; for p in tail "$(readlink -f /bin/sh)"; do mount --bind /bin/busybox /usr/bin/\${p##*/}; done`,
    ],
  ])("as a real file, with %s", (_name, tools) => {
    requires("root", "busybox");
    const again = (how) =>
      `#!/bin/sh\n[ "$1" ] || { ${how} again; }\nsleep 1; basename "$0"; stat -c %a "$0" "\${0%/*}"; exit 3`;

    test.each([
      ["plain", 'exec 9>lock; exec bash "$0"', ":"],
      ["plain", 'exec flock lock "$0"', "mount -t tmpfs -o noexec none /tmp"],
      ["sudoer", 'exec sudo bash "$0"', ":"],
    ])("%s can %s", async (user, how, mount) => {
      const [{ port }, folder] = [await sshd([], { prelude: `${tools}; ${mount}` }), scratch()];
      const script = file(again(`echo "$0" >where; ${how}`), "my job.sh");
      expect(await fx([...SSH, "-w", `${user}@n1:${port}`, "-qd", folder, "--script", script])).toMatchObject(
        { code: 3, stdout: "my job.sh\n700\n700\n" },
      );
      await until(() => !existsSync(dirname(read(`${folder}/where`).trim())));
    });
  });

  test.each([
    [["--script=/no/such"], /cannot read the script \/no\/such/],
    [["--script", file("#!/bin/sh\r\necho ran\r\n")], /Windows line ends/],
    [["--script", file("\ufeff#!/bin/bash\necho ran")], /byte-order mark/],
    [["--script=/bin/true"], /not a script/],
    [["--script", LONG, "--tty"], /--tty cannot be used/],
  ])("case %# is refused", async (given, message) =>
    expect(await fx([...ONE, ...given])).toEqual(refused(1, message)),
  );
});

describe("--login", () => {
  requires("root");
  const env = { SECRET_SAUCE: "no", NAMED: "yes", PLAIN: "no" };

  test.each(["plain", "bash", "tcsh", "zsh", "fish"])("is as ssh for %s", async (user) => {
    const words = [
      "pwd;",
      "echo",
      "$SHELL;",
      "printenv",
      "PATH",
      "HOME;",
      "printenv",
      "PLAIN",
      "||",
      "echo",
      "~",
    ];
    const ours = await fx([...SSH, "-w", `${user}@n1`, "--login", ...words], { env });
    expect(ours).toEqual(await run(["ssh", ...SSH, `${user}@n1`, ...words], { env }));
  });

  test("only what is named travels, bash reads the words, and -c stays sh", async () => {
    const login = (...args) => fx([...SSH, "-w", "n1", "--login", ...args], { env });
    const { stdout } = await login(
      "--env=NAMED",
      "-d/usr",
      "echo $NAMED.$PLAIN.$FLUX_EXEC_HOST $PWD {1..2}; grep -q x /dev/null &>/dev/null && echo FOUND",
    );
    expect(stdout).toBe("yes..n1 /usr 1 2\n");
    expect((await login("-c", "echo $0 $PWD")).stdout).toBe(`/bin/sh ${fleet.folder}/home/root\n`);
  });

  test("-d '~' is the home on each host", async () => {
    for (const helper of ["python", "sh"])
      for (const [dir, end] of [
        ["~", ""],
        ["~/", ""],
        ["~/.ssh", "/.ssh"],
      ])
        expect((await fx([...SSH, "-w", "plain@n1", `--helper=${helper}`, "-d", dir, "pwd"])).stdout).toBe(
          `${fleet.folder}/home/plain${end}\n`,
        );
  });
});

test.each([
  [["-l", "echo", "hi"], /^0: hi\n$/],
  [["-b", "echo", "hi"], /\nhi\n$/],
  [["--json", "echo", "hi"], /"stdout":"hi\\n"/],
  [["-c", "echo hi"], /^\S+: hi\n$/],
  [["--script", file("echo $PWD")], new RegExp(`^\\S+: ${fleet.folder}\n$`)],
  [["--tty", "echo", "hi"], /^\S+: hi\n$/],
  [["--interactive"], /\nhi\n$/],
  [["--dry-run"], /^0 /],
])("an alias with -L and --login takes %j", async (args, stdout) =>
  expect(await fx(["-L", "--login", ...ONE, ...args], { input: "echo hi\n" })).toEqual({
    code: 0,
    stdout: expect.stringMatching(stdout),
    stderr: "",
  }),
);

test("such an alias takes --bg and --attach", async () => {
  const { env } = await broker(ONE);
  await fx(["-L", "--login", "--bg", "--waitable", "--label=x", "echo", "{1..2}"], {
    env: { ...env, SHELL: "/bin/bash" },
  });
  expect((await fx(["-L", "--login", "--attach", "x"], { env })).stdout).toMatch(/^\S+: 1 2\n$/);
});

test.each([
  [["-S", "true"], /'-S'; the exit status is always/],
  [["-N", "true"], /unless you give -L/],
  [["-R", "ssh", "true"], /always uses SSH/],
  [["--copy", "x"], /--copy'; /],
  [["-l", "root", "uptime"], /give --user root/],
  [["--login", "-l", "root", "uptime"], /give --user root/],
])("%j gets a hint", async (args, hint) => expect((await fx([...ONE, ...args])).stderr).toMatch(hint));

describe("over SSH", () => {
  requires("root");

  test("a list that the shell has expanded gets a hint", async () => {
    const { stderr } = await sh(`flux-exec ${SSH.join(" ")} -w node[1-2] uptime`, {
      cwd: folderOf({ node1: "", node2: "" }),
    });
    expect(stderr).toMatch(/node2 was taken for the command; .* in quotes/);
  });

  test("sudo gets a hint, without a terminal or without a rule for the shell", async () => {
    expect((await fx([...SSH, "-w", "asked@n1", "sudo", "id"])).stderr).toMatch(/give --sudo/);
    expect((await fx([...SSH, "-w", "narrow@n1", "--sudo", "id"])).stderr).toMatch(/run: sudo -n id\n/);
    expect((await fx([...SSH, "-w", "narrow@n1", "sudo", "-n", "id", "-u"])).stdout).toBe("0\n");
  });

  test("one line before the summary names the hosts that failed, and gathered hosts are in order", async () => {
    const { stdout, stderr } = await fx([
      ...SSH,
      "-w",
      "node[3,1,2,9]",
      "-f1",
      "--max-failures=1",
      "-bc",
      "echo x; [ $FLUX_EXEC_RANK = 1 ]",
    ]);
    expect(stderr).toBe(
      "flux-exec: failed on node[2-3]; never started on node9\n[0,2]: Exit 1\n3: Never started\n",
    );
    expect(stdout).toContain("\nnode[2-3] (2): Exit 1\n");
  });

  test("the warning about a directory comes before the output", async () => {
    const { stdout } = await sh(`flux-exec ${SSH.join(" ")} -w 'plain@n[1-2]' -L pwd 2>&1`, {
      cwd: folderOf({}, 0o700),
    });
    expect(stdout).toMatch(/^flux-exec: Warning: rank \S+: n\S+: no directory /);
    for (const host of ["1", "2"])
      expect(stdout.indexOf(`n${host}: /tmp`)).toBeGreaterThan(
        stdout.search(new RegExp(`n(${host}|\\[1-2\\]): no dir`)),
      );
  });
});

test("under nohup a hang-up ends nothing", async () => {
  const gate = `${scratch()}/gate`;
  const { child, done, printed } = start([
    "bash",
    "-c",
    `nohup flux-exec --test-size=2 -c 'echo up; until [ -e ${gate} ]; do sleep 0.05; done; echo end' & echo "pid $!"; wait $!`,
  ]);
  await printed("up", 2);
  await sh(`pkill -HUP -P ${child.pid}; flux-exec --test-size=1 touch ${gate}`);
  const { code, stdout } = await done;
  expect([code, lines(stdout).filter((line) => line === "end")]).toEqual([0, ["end", "end"]]);
});

describe("last week's list of failed hosts", () => {
  const after = async (text, args, env) => {
    const cwd = folderOf({ retry: text, all: "n0\n#include retry\n" });
    utimesSync(`${cwd}/retry`, 1e9, 1e9);
    expect((await fx(["--failed-to", "retry", ...args], { cwd, env })).code).not.toBe(0);
    return read(`${cwd}/retry`);
  };
  const OLD = "n1\nme@n2:22 ansible_host=a\n";

  test.each([
    [["-w", "n1", "-r", "nod1", "true"]],
    [["-w", "n[", "true"]],
    [["--nosuch", "true"]],
    [["-w", "n1"]],
  ])("is emptied by %j", async (args) => expect(await after(OLD, args)).toBe(""));

  test.each([
    [OLD, ["--hostfile", "./retry", "-r9", "true"]],
    [OLD, ["--nosuch", "-w", "^retry", "true"]],
    ["n1\n", ["--hostfile", "all", "-r9", "true"]],
    [OLD, ["-f0", "true"], { WCOLL: "retry" }],
    ["# mine\nn[1-2]\n", ["--nosuch"]],
  ])("stays, as %j, after %j", async (text, args, env) => expect(await after(text, args, env)).toBe(text));
});

test("-h fits one screen, and --help has everything", async () => {
  const short = (await fx(["-h"])).stdout.trimEnd().split("\n");
  expect([short.length <= 24, short.filter((line) => line.length > 80)]).toEqual([true, []]);
  expect(short.join("\n")).toMatch(/Examples:.*--login.*--help has all/s);
});
