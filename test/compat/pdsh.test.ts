// The stand-ins for pdsh: the command lines of programs that call it, and seeded ones beside the real pdsh.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, symlinkSync } from "node:fs";
import { hostname, userInfo } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  ENV,
  file,
  folderOf,
  fx,
  lines,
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
} from "../support/harness.ts";
import { cases } from "../support/sample.ts";
import { freePort } from "../support/servers.ts";

const FOLDER = `${root}bin/compat`;
const HERE = hostname().split(".")[0];
const VARIABLES = {
  PDSH_RCMD_TYPE: "ssh",
  PDSH_SSH_ARGS_APPEND: SSH.join(" "),
  PDSH_GENDERS_DIR: "/nonexistent",
};
const onPath = (more = {}) => ({ env: { ...VARIABLES, PATH: `${FOLDER}:${ENV.PATH}`, ...more } });
const ours = ([name, ...args], options = {}) =>
  run([`${FOLDER}/${name}`, ...args], { ...options, env: { ...VARIABLES, ...options.env } });
const real = ([name, ...args], options = {}) =>
  run([`/usr/bin/${name}`, ...args], { ...options, env: { ...VARIABLES, ...options.env } });
const sorted = ({ code, stdout, stderr }) => ({ code, stdout: lines(stdout), stderr: lines(stderr) });

requires("sshd");

test("--compat-dir prints the folder of the four", async () => {
  const { stdout } = await fx(["--compat-dir"]);
  expect([stdout, readdirSync(stdout.trim())]).toEqual([`${FOLDER}\n`, ["dshbak", "pdcp", "pdsh", "rpdcp"]]);
});

describe("the callers", () => {
  test("DeepSpeed gives each host its rank", async () => {
    const { port } = await sshd(["SetEnv SERVER=B"]);
    const env = { PDSH_SSH_ARGS_APPEND: `${SSH.join(" ")} -p ${port}` };
    const line = "pdsh -S -f 1024 -w w1,w0 'export A=1;' 'cd /;' echo '$A$SERVER' --node_rank=%n '; exit %n'";
    expect(sorted(await sh(line, onPath(env)))).toEqual({
      code: 1,
      stdout: ["w0: 1B --node_rank=1", "w1: 1B --node_rank=0"],
      stderr: [`pdsh@${HERE}: w0: ssh exited with exit code 1`],
    });
  });

  test("Hadoop names a file, and has options for ssh", async () => {
    const options = `${SSH.join(" ")} -o BatchMode=yes -o StrictHostKeyChecking=no -o ConnectTimeout=10s`;
    const line = `pdsh -f 10 -w ^${file("w1\n# w2\nw3\n")} echo a\\\\ b 2>&1`;
    expect(lines((await sh(line, onPath({ PDSH_SSH_ARGS_APPEND: options }))).stdout)).toEqual([
      "w1: a b",
      "w3: a b",
    ]);
  });

  test("cbt copies, runs and fetches", async () => {
    const [there, results, user] = [
      scratch(),
      scratch(),
      execFileSync("id", ["-un"], { encoding: "utf8" }).trim(),
    ];
    const nodes = `-R ssh -w ${user}@w1,${user}@w2`;
    const script = `set -e; pdcp -f 10 ${nodes} ${file("conf")} ${there}/ceph.conf
      pdsh -f 2 ${nodes} -S 'mkdir -p ${there}/out; echo log >${there}/out/%h'
      rpdcp -f 10 ${nodes} -r '${there}/*' ${results}`;
    expect(await sh(script, onPath())).toEqual({ code: 0, stdout: "", stderr: "" });
    expect([readdirSync(results), read(`${results}/ceph.conf.w1`), read(`${results}/out.w2/w1`)]).toEqual([
      ["ceph.conf.w1", "ceph.conf.w2", "out.w1", "out.w2"],
      "conf",
      "log\n",
    ]);
  });

  test("Lustre's tests strip the labels, and go by the status", async () => {
    expect(
      await sh(
        "set -o pipefail; pdsh -t 120 -S -Rssh -w mds1 '(PATH=$PATH:/x; echo up; exit 7)' | sed 's/^mds1: //'",
        onPath(),
      ),
    ).toMatchObject({
      code: 7,
      stdout: "up\n",
    });
  });
});

test("a host that is down is 255 under -S, and otherwise 0, as in pdsh", async () => {
  const env = { PDSH_SSH_ARGS_APPEND: `${SSH.join(" ")} -p ${await freePort()}` };
  const said = new RegExp(`^n: .*refused.*\\npdsh@${HERE}: n: ssh exited with exit code 255\\n$`);
  expect(await ours(["pdsh", "-S", "-w", "n", "true"], { env })).toEqual(refused(255, said));
  expect(await ours(["pdsh", "-w", "n", "true"], { env })).toEqual(refused(0, said));
});

test.each([
  [["pdsh", "-R", "rsh", "-w", "n", "true"], {}, /the rcmd module "rsh" is not supported/],
  [["pdsh", "-w", "n,mrsh:m", "true"], {}, /"mrsh" is not supported/],
  [["pdsh", "-M", "netgroup", "-g", "n", "true"], {}, /"netgroup" is not supported/],
  [["pdsh", "-w", "n", "true"], { PDSH_SSH_ARGS: "-L 1:a:2" }, /ssh's "-L" cannot be honoured/],
  [["pdsh", "-w", "n", "true"], { PDSH_SSH_ARGS: "other" }, /would take the place of every host/],
  [["pdsh", "-w", "n1,/\\d/", "true"], {}, /bad regular expression/],
  [["pdcp", "-w", "n", "/etc", "/tmp"], {}, /use -r to copy directories/],
  [["pdcp", "-w", "n", "/etc/passwd", "/nonexistent/%h"], {}, /"%h" in a path on the hosts is not supported/],
  [["rpdcp", "-w", "n", "$HOME/x", "/tmp"], {}, /"\$" in a path/],
])("%j with %j is refused by name", async (argv, env, error) => {
  expect(await ours(argv, { env })).toEqual(refused(1, error));
});

test("a host that is left out is left out every time, and under any user", async () => {
  expect((await ours(["pdsh", "-Q", "-w", "a,b,u@a,c", "-x", "a,v@c"])).stdout).toMatch(/\nb\n$/);
});

test("dsh's groups add up, and may include each other", async () => {
  const HOME = folderOf({
    ".dsh/group/a": "n2\n#include b\n",
    ".dsh/group/b": "#include a\nn1 n3",
    ".dsh/group/c": "n3",
  });
  expect(await ours(["pdsh", "-Q", "-w", "m", "-g", "a", "-X", "c"], { env: { HOME } })).toEqual({
    code: 0,
    stdout: expect.stringMatching(/\nm,n1,n2\n$/),
    stderr: expect.stringContaining("includes itself"),
  });
  expect(await ours(["pdsh", "-w", "m", "-X", "typo", "true"], { env: { HOME } })).toEqual(
    refused(1, /typo: No such file/),
  );
});

describe("commands end with the launcher", () => {
  test.each([
    ["ssh", "SIGKILL", "SIGKILL"],
    ["exec", "SIGKILL", "SIGKILL"],
    ["ssh", "SIGINT", 1],
  ])("over %s, after %s", async (type, signal, code) => {
    const sleep = sleeper();
    const running = start(["pdsh", "-b", "-R", type, "-w", "n[1-2]", ...sleep.argv], onPath());
    await sleep.reaches(2);
    running.child.kill(signal);
    expect((await running.done).code).toBe(code);
    await sleep.reaches(0);
  });

  test("but without -b, one Ctrl-C only lists them", async () => {
    const gate = join(scratch(), "gate");
    const running = start(
      ["pdsh", "-S", "-w", "n", `echo up; until [ -e ${gate} ]; do sleep 0.1; done`],
      onPath(),
    );
    await running.printed("up");
    running.child.kill("SIGINT");
    await running.printed("n: command in progress", 1, "stderr");
    await run(["touch", gate]);
    expect((await running.done).code).toBe(0);
  });

  test("and at the first failure under -k", async () => {
    const sleep = sleeper();
    expect(
      (await ours(["pdsh", "-k", "-w", "n[0-1]", `[ %n = 0 ] || exec ${sleep.command}; exit 3`])).code,
    ).toBe(1);
    expect(sleep.count()).toBe(0);
  });
});

test("a site's guards hold, and its settings for terminals change no output", async () => {
  const env = {
    XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": 'protect = "n2"\n[terminal]\ngather = true' }),
  };
  expect(await ours(["pdsh", "-w", "n[1-2]", "true"], { env })).toEqual(refused(1, /n2 is protected/));
  const list = `^${file("n2", "list@n2")}`;
  expect(await ours(["pdsh", "-w", list, "true"], { env })).toEqual(
    refused(1, /^(?!.*--yes).*n2 is protected/),
  );
  expect(await ours(["pdsh", "-w", "n2", "echo"], { env })).toEqual({
    code: 0,
    stdout: "n2: \n",
    stderr: "",
  });
});

describe("a host that genders lists by its second name", () => {
  const genders = () => ["-F", file("n0 a,altname=e0\nn1 a\n"), "-Rexec", "-N"];
  test("is filtered by its first, as in pdsh", async () => {
    expect((await ours(["pdsh", ...genders(), "-a", "-x/n0/", "echo", "%h"])).stdout).toBe("n1\n");
    expect((await ours(["pdsh", ...genders(), "-a", "-w/n0/", "echo", "%h"])).stdout).toBe("e0\n");
  });

  test("is protected under its first, also from a local command", async () => {
    const env = { XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": 'protect = "n0"' }) };
    expect(await ours(["pdsh", ...genders(), "-a", "echo", "%h"], { env })).toEqual(
      refused(1, /e0 is protected/),
    );
    expect((await ours(["pdsh", "-w", "exec:n0", "echo"], { env })).code).toBe(0);
  });
});

test("%u is the user of the settings", async () => {
  const env = {
    XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": 'user = "no-such-user"' }),
    PDSH_SSH_ARGS: "-l%u %h",
  };
  expect(await ours(["pdsh", "-S", "-w", "n", "true"], { env })).toEqual(refused(255, /no-such-user|denied/));
  expect((await ours(["pdsh", "-Rexec", "-w", "n", "echo", "%u"], { env })).stdout).toBe("n: no-such-user\n");
});

test("-u 0 wins over a time limit in the settings", async () => {
  const env = { XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": "timeout = 0.01" }) };
  expect((await ours(["pdsh", "-Su0", "-wn", "sleep 0.2"], { env })).code).toBe(0);
});

test("a user in a file of hosts is logged in as, and stays in the label", async () => {
  const me = userInfo().username;
  const list = `^${file(`${me}@n1\nno-such-user@n2\n${me}@n3\n`)}`;
  expect(await ours(["pdsh", "-S", "-w", list, "-xn3", "echo"])).toEqual({
    code: 255,
    stdout: `${me}@n1: \n`,
    stderr: expect.stringContaining("no-such-user@n2: ssh exited"),
  });
});

test("after -l, @last goes by a later --user", async () => {
  const config = `journal = "always"\nssh-config = "${SSH[1]}"`;
  const env = { XDG_CONFIG_HOME: folderOf({ "flux-exec/config.toml": config }), XDG_STATE_HOME: scratch() };
  const again = "flux-exec -qw @last:failed";
  const script = `pdsh -l no-such-user -w n true; ${again} echo A; ${again} --user "$(id -un)" echo B; :`;
  expect((await sh(script, onPath(env))).stdout).toBe("B\n");
});

test("flux-exec warns where pdsh's variables would lead elsewhere", async () => {
  const warned = async (value, host) =>
    (await fx([...SSH, "--dry-run", "-w", host], { env: { PDSH_SSH_ARGS_APPEND: value } })).stderr;
  expect(await warned("-p 2222 -l ann", "n[1-2]")).toMatch(
    /^[^\n]*pdsh would use port 2222 and user ann[^\n]*\n$/,
  );
  expect([await warned("-p 2222", "n:2222"), await warned("-o BatchMode=yes", "n")]).toEqual(["", ""]);
});

describe("beside the real ones", () => {
  requires("pdsh");
  const agree = (arbitrary, count, compare) =>
    fc.assert(fc.asyncProperty(arbitrary, compare), { numRuns: cases(count), endOnFailure: true });

  test("command lines choose the same hosts, and -q says the same", { tags: ["generated"] }, async () => {
    const folder = folderOf({
      genders: "a[1-6] x,os=d\nb[08-11] y,altname=e%n\na[3-4],b09 z,pdsh_all_skip\n",
      list: "c[1-2] # two\nc7,c9\n#include more\n",
      more: "d1\n",
    });
    // No host is named twice, since pdsh would then leave out only the first.
    const items = fc.shuffledSubarray([
      "a[1-3]",
      "a[4-8]",
      "b[08-09]",
      "eb10",
      "u@f[1-2]-0",
      "ssh:g1",
      "^list",
    ]);
    const minus = fc.constantFrom("a2", "a[3-5]", "b09", "^list", "/1$/", "/^[ab][[:digit:]]$/", "c[1-9]");
    const query = fc.constantFrom("x", "y,z", "os=d", "x--z", "~x", "(x||y)&&z", "x||y&&~z", "none");
    const more = fc.array(
      fc.oneof(
        minus.map((one) => ["-x", one]),
        minus.map((one) => [`-w-${one}`]),
        query.map((one) => ["-g", one]),
        query.map((one) => [`-X${one}`]),
        fc.constantFrom(["-w/[2-9]/"], ["-bN"], ["-f", "3"], ["-lann"], ["-u7"], ["-t", "4"], ["-A"], ["-a"]),
      ),
      { maxLength: 3 },
    );
    await agree(fc.tuple(items, more), 80, async ([hosts, options]) => {
      const argv = [
        "pdsh",
        "-Q",
        "-F./genders",
        ...(hosts.length > 0 ? ["-w", hosts.join()] : []),
        ...options.flat(),
        "ls",
        "-l",
      ];
      const [one, other] = (await Promise.all([ours, real].map((tool) => tool(argv, { cwd: folder })))).map(
        (result) => ({
          ...result,
          stdout: result.stdout.replace(/.*program path.*/g, ""),
        }),
      );
      expect(one).toEqual(other);
    });
  });

  test("commands give the same lines and status", { tags: ["generated"] }, async () => {
    const script = fc.array(
      fc.constantFrom("echo %h %n%%", "echo", "echo %u %x >&2", "seq 2", "[ %n != 1 ] || exit 3", "exit %n"),
      { minLength: 1, maxLength: 3 },
    );
    const hosts = fc.constantFrom("n[1-3]", "a.x,b.x", "a.x,b.y", "n,n");
    await agree(
      fc.tuple(fc.constantFrom("ssh", "exec"), fc.subarray(["-S", "-N", "-K", "-f1"]), hosts, script),
      24,
      async ([type, flags, list, parts]) => {
        const argv = [
          "pdsh",
          "-R",
          type,
          ...flags,
          "-w",
          list,
          ...(type === "exec" ? ["sh", "-c"] : []),
          parts.join("; "),
        ];
        const [one, other] = await Promise.all([ours(argv), real(argv)]);
        expect(sorted(one)).toEqual(sorted(other));
      },
    );
  });

  test("copies leave the same files", { tags: ["generated"] }, async () => {
    const source = folderOf({ f: "f", g: "#!g", "d/x": "x", "d/e/y": "y" });
    symlinkSync("../f", `${source}/d/link`);
    const listing = (folder) =>
      lines(
        execFileSync("sh", ["-c", "find . -printf '%p %y\\n'; grep -r ."], { cwd: folder, encoding: "utf8" }),
      );
    const send = fc.tuple(
      fc.constant("pdcp"),
      fc.subarray(["f", "g", "d", "d/e/"], { minLength: 1 }),
      fc.constantFrom("", "/", "/old"),
    );
    const fetch = fc.tuple(
      fc.constant("rpdcp"),
      fc.subarray(["[fg]", "d/e"], { minLength: 1 }),
      fc.constant(""),
    );
    await agree(
      fc.tuple(fc.oneof(send, fetch), fc.subarray(["-p"])),
      24,
      async ([[name, sources, ending], flags]) => {
        const results = [];
        for (const tool of [ours, real]) {
          const target = folderOf({ old: "old", "e.n1/z": "z" });
          const { code } = await tool([
            name,
            "-r",
            ...flags,
            "-w",
            "n1",
            ...sources.map((one) => `${source}/${one}`),
            target + ending,
          ]);
          results.push([code, listing(target)]);
        }
        expect(results[0]).toEqual(results[1]);
      },
    );
  });

  test("dshbak prints the same", { tags: ["generated"] }, async () => {
    // Among hosts with one number, and among suffixes, the real one's order is left to chance.
    const host = fc
      .tuple(fc.integer({ min: 0, max: 13 }), fc.constantFrom("n", "gpu"))
      .map(([number, stem]) => [number, stem + number]);
    const line = fc.constantFrom("same", "same", " a: b", "", "\xff");
    const outputs = fc.uniqueArray(fc.tuple(host, fc.array(line, { minLength: 1, maxLength: 2 })), {
      selector: ([[number]]) => number,
    });
    await agree(fc.tuple(outputs, fc.subarray(["-c"])), 60, async ([hosts, flags]) => {
      const input = Buffer.from(
        hosts.flatMap(([[, name], texts]) => texts.map((text) => `${name}: ${text}\n`)).join(""),
        "latin1",
      );
      const [one, other] = await Promise.all(
        [ours, real].map((tool) => tool(["dshbak", ...flags], { input })),
      );
      expect([one.code, one.bytes.toString("latin1")]).toEqual([other.code, other.bytes.toString("latin1")]);
    });
  });
});

test("dshbak folds padded numbers, keeps a last line that has no end, and writes only into its folder", async () => {
  const input = ["n09s", "n10s", "n1s", "n", "n011s"].map((name) => `${name}: x`).join("\n");
  expect((await ours(["dshbak", "-c"], { input })).stdout).toMatch(/^-+\nn,n\[1,09-10,011\]s\n-+\nx\n$/);
  const folder = scratch();
  expect(await ours(["dshbak", "-f", "-d", `${folder}/a`], { input: "../b: x\nc: y\n" })).toEqual(
    refused(1, /Failed to open/),
  );
  expect([existsSync(`${folder}/b`), read(`${folder}/a/c`)]).toEqual([false, "y\n"]);
});
