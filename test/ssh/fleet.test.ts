import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  file,
  fleet,
  fx,
  lines,
  requires,
  SSH,
  scratch,
  sh,
  sleeper,
  sshd,
  start,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";

requires("sshd");

async function silentPort() {
  const server = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

describe.each(["ssh2", "openssh"])("%s", (transport) => {
  const options = [...SSH, `--transport=${transport}`];

  test("hosts that refuse or stay silent are named, and hold nobody up", async () => {
    const hosts = ["-w", `good,refusing[1-2]:${await freePort()},silent:${await silentPort()}`];
    const running = start(["flux-exec", ...options, ...hosts, "-t", "1h", "--json", "cat"], {
      input: "in\n",
    });
    await running.printed('"stdout":"in\\n"');
    running.child.kill("SIGTERM");
    const { code, stderr } = await running.done;
    expect([code, stderr]).toEqual([
      143,
      expect.stringMatching(
        /rank \[1-2\]: refusing\[1-2\]: .*onnection refused.*\nflux-exec: failed on refusing\[1-2\]; never started on silent\n\[1-2\]: Unreachable\n3: Never started\n$/,
      ),
    ]);
    expect(await fx([...options, ...hosts, "-r", "silent", "-t", "0.5", "true"])).toMatchObject({
      code: 68,
      stderr: expect.stringContaining("silent: timed out after 0.5 s"),
    });
  });

  test("a forced command shows what the host said, without its control characters", async () => {
    const { port } = await sshd([
      "ForceCommand printf '\\033[31mUse the portal.\\n'; echo \"$SSH_ORIGINAL_COMMAND\" >&2",
    ]);
    const { code, stdout, stderr } = await fx([...options, "-w", `node0:${port}`, "true"]);
    expect([code, stdout, stderr.includes("\x1b")]).toEqual([68, "", false]);
    expect(stderr).toContain("the host said: Use the portal.");
  });

  test.each([
    ["python", 1],
    ["sh", 3],
  ])("ranks on one host share logins with %s, as far as MaxSessions lets them", async (helper, logins) => {
    const server = await sshd(["MaxSessions 4"]);
    const sleep = sleeper();
    const running = start([
      "flux-exec",
      ...options,
      `--helper=${helper}`,
      "-o",
      `Port=${server.port}`,
      "-w",
      Array(10).fill("node0").join(),
      ...sleep.argv,
    ]);
    await sleep.reaches(10);
    expect(server.logins()).toBe(logins);
    running.child.kill("SIGTERM");
    expect((await running.done).stderr).toBe("flux-exec: failed on node0\n[0-9]: Terminated\n");
  });

  test("ProxyCommand, and a chain of jump hosts", async () => {
    const relay = file(
      'const s = require("net").connect(process.argv[3], process.argv[2]); process.stdin.pipe(s).pipe(process.stdout);',
      "relay.cjs",
    );
    expect(
      (await fx([...options, "-o", `ProxyCommand=node ${relay} %h %p`, "-w", "node0", "echo", "ok"])).stdout,
    ).toBe("ok\n");
    const failing = await fx([
      ...options,
      "-o",
      "ProxyCommand=sh -c 'echo no tunnel >&2'",
      "-w",
      "node0",
      "true",
    ]);
    expect(failing).toMatchObject({ code: 68, stderr: expect.stringContaining("no tunnel") });
    const [first, second] = [await sshd(), await sshd()];
    expect(
      (await fx([...options, "-J", `a:${first.port},b:${second.port}`, "-w", "node0", "echo", "ok"])).stdout,
    ).toBe("ok\n");
    expect([first.logins(), second.logins()]).toEqual([1, 1]);
  });

  test("more hosts than open files take turns, with a warning", async () => {
    const count = transport === "ssh2" ? 70 : 12;
    const { code, stdout, stderr } = await sh(
      `ulimit -n 64; echo in | flux-exec ${options.join(" ")} -o ConnectTimeout=10 -w 'node[1-${count}]' cat`,
    );
    expect([code, stdout, stderr]).toEqual([
      0,
      "in\n".repeat(count),
      expect.stringMatching(/^flux-exec: Warning: .*take turns.*\n$/),
    ]);
  });

  test.each(["python", "sh"])("nothing of --helper=%s is left, on the host or here", async (helper) => {
    const TMPDIR = scratch();
    const { stdout } = await fx(
      [...options, `--helper=${helper}`, "-w", "node0", "-c", "ps -o sid= -p $PPID"],
      {
        env: { TMPDIR },
      },
    );
    expect((await sh(`pgrep -a -s ${stdout.trim()}`)).stdout).toBe("");
    await expect.poll(() => readdirSync(TMPDIR), { timeout: 30_000 }).toEqual([]);
  });
});

test("a jump host that is down is named", async () => {
  const { code, stderr } = await fx([...SSH, "-J", `bastion:${await freePort()}`, "-w", "node[0-1]", "true"]);
  expect([code, stderr]).toEqual([
    68,
    expect.stringMatching(/rank \[0-1\]: node\[0-1\]: jump host bastion:\d+: connection refused/),
  ]);
});

test("a rank whose login is slow never starts after a signal", async () => {
  const [cwd, sleep] = [scratch(), sleeper()];
  const { port } = await sshd([`ForceCommand ${sleep.command}; eval "$SSH_ORIGINAL_COMMAND"`]);
  const running = start(["flux-exec", ...SSH, "-t", "1h", "-w", `node0:${port}`, "touch", "ran"], { cwd });
  await sleep.reaches(1);
  running.child.kill("SIGINT");
  expect([await running.done, readdirSync(cwd)]).toEqual([
    { code: 130, stdout: "", stderr: "0: Never started\n" },
    [],
  ]);
});

test.each(["python", "sh"])(
  "a command that ended in time has not timed out, however slow our reader is: %s",
  async (helper) => {
    const { stdout } = await sh(
      `flux-exec ${SSH.join(" ")} --helper=${helper} -nw node0 -u3 head -c 1800000 /dev/zero | { sleep 8; wc -c; }; echo $PIPESTATUS`,
    );
    expect(stdout).toBe("1800000\n0\n");
  },
);

test.each(["python", "sh"])(
  "a signal ends the run though a detached child holds the output: %s",
  async (helper) => {
    const [kept, sleep] = [sleeper(), sleeper()];
    const running = start([
      "flux-exec",
      ...SSH,
      `--helper=${helper}`,
      "-w",
      "node0",
      "-nc",
      `setsid ${kept.command} & exec ${sleep.command}`,
    ]);
    await Promise.all([kept.reaches(1), sleep.reaches(1)]);
    running.child.kill("SIGTERM");
    expect([await running.done, kept.count()]).toEqual([
      { code: 143, stdout: "", stderr: "flux-exec: failed on node0\n0: Terminated\n" },
      1,
    ]);
  },
);

test("the login and credentials stay behind, and no value shows in ps", async () => {
  const env = {
    MY_TOKEN: "t",
    DB_PASSWORD: "p",
    AWS_ACCESS_KEY_ID: "k",
    NAMED_SECRET: "n",
    DISPLAY: ":0",
    FLUX_URI: "x",
    XDG_X: "x",
    http_proxy: "http://u:pw@h",
    ALL_PROXY: "u:pw@h:1080",
    DATABASE_URL: "postgres://u:pw@h/db",
    REMOTE: "https://abc123@h/repo",
    SLURMD_NODENAME: "n1",
    SLURM_NODEID: "0",
    PMI_RANK: "0",
    TMOUT: "5",
    https_proxy: "http://h:3128",
    SLURM_JOB_ID: "7",
    ORIGIN: "ssh://git@h/repo",
    PLAIN: "needle-4711",
  };
  const { stdout } = await fx([...SSH, "-w", "node0", "--env=NAMED_SECRET", "env"], { env });
  expect(
    Object.keys(env).filter((name) => stdout.includes(`\n${name}=`) || stdout.startsWith(`${name}=`)),
  ).toEqual(["NAMED_SECRET", "https_proxy", "SLURM_JOB_ID", "ORIGIN", "PLAIN"]);
  expect(stdout).not.toContain(`HOME=${fleet.folder}\n`);
  expect(/^PATH=(.*)/m.exec(stdout)[1]).toMatch(/bin:.*:\/usr\/sbin:.*\/bin/);
  expect((await fx([...SSH, "-w", "node0", "ps", "-eww", "-o", "args"], { env })).stdout).not.toContain(
    env.PLAIN,
  );
});

test.each(["python", "sh"])(
  "arguments, variables and the directory need not be UTF-8: %s",
  async (helper) => {
    const script = `mkdir $'\\xfe' && cd $'\\xfe' && V=$'\\xe9' flux-exec ${SSH.join(" ")} --helper=${helper} -w node0 sh -c 'printf %s "$V$0\${PWD##*/}"' $'\\xff\\x81'`;
    expect((await sh(script, { cwd: scratch() })).bytes.toString("hex")).toBe("e9ff81fe");
  },
);

describe("with accounts", () => {
  requires("root");

  test("a nologin shell", async () => {
    expect(await fx([...SSH, "-w", "locked@node0", "true"])).toMatchObject({
      code: 68,
      stderr: expect.stringContaining("the host said: This account is currently not available"),
    });
  });

  test("what a login prints shows only under -v", async () => {
    expect(await fx([...SSH, "-w", "bash@node0", "echo", "ok"])).toEqual({
      code: 0,
      stdout: "ok\n",
      stderr: "",
    });
    expect((await fx([...SSH, "-v", "-w", "bash@node0", "true"])).stderr).toContain(
      "Welcome. no newline here grumble",
    );
  });

  test("one warning for all hosts that lack the directory, and -d none", async () => {
    const { stdout, stderr } = await sh(
      `mkdir -m 700 mine; cd mine; flux-exec ${SSH.join(" ")} -w 'plain@node[0-1],node2' -l pwd`,
      { cwd: scratch() },
    );
    expect(lines(stdout)).toEqual(["0: /tmp", "1: /tmp", expect.stringMatching(/mine$/)]);
    expect(stderr).toMatch(/^flux-exec: Warning: rank \[0-1\]: .*\/tmp\n$/);
    expect((await fx([...SSH, "-w", "plain@node0", "-d", "none", "pwd"])).stdout).toBe(
      `${fleet.folder}/home/plain\n`,
    );
  });

  test("a program behind a folder that may not be searched is 126", async () => {
    const { code } = await sh(`mkdir -m 700 mine; flux-exec ${SSH.join(" ")} -w plain@node0 ./mine/deep/x`, {
      cwd: scratch(),
    });
    expect(code).toBe(126);
  });
});
