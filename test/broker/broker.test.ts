import { once } from "node:events";
import { existsSync, statSync } from "node:fs";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { encodeFrame } from "../../src/flux/codec.ts";
import { envelope } from "../../src/flux/envelope.ts";
import { jsonPayload } from "../../src/flux/json.ts";
import { open } from "../../src/index.ts";
import {
  broker,
  file,
  fx,
  lines,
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
import { freePort } from "../support/servers.ts";

requires("sshd");
const two = [...SSH, "-w", "node[0-1]"];

test("flux-start ends with its command, and its child uses it", async () => {
  const env = { FLUX_EXEC_HOSTS: "node[0-1]" };
  const { code, stdout } = await run(
    ["flux-start", ...SSH, "sh", "-c", 'echo "${FLUX_EXEC_HOSTS-unset}"; flux-exec -q -c "exit 5"'],
    { env },
  );
  expect([code, stdout]).toEqual([5, "unset\n"]);
  expect((await run(["flux-start", "--test-size=1", "./nosuch"])).code).toBe(127);
});

test("--daemon, --status and --stop", async () => {
  const [env, sleep] = [{ TMPDIR: scratch() }, sleeper()];
  onTestFinished(() => void run(["flux-start", "--stop"], { env, keep: true }));
  const started = await sh(
    `flux-start ${SSH.join(" ")} --hostfile <(printf 'a1\\n[g]\\na2\\ndown:1\\n') --daemon`,
    { env },
  );
  const [, uri, path] = /^export FLUX_URI=(local:\/\/(\S+))\n$/.exec(started.stdout);
  expect([started.stderr, statSync(dirname(path)).mode & 0o777]).toEqual([
    expect.stringContaining("rank 2: down is down"),
    0o700,
  ]);
  expect((await run(["flux-start", "--status"], { env })).stdout).toMatch(
    /\nup +\[0-1\] a\[1-2\]\ndown 2 down: connection refused/,
  );
  expect((await fx(["--uri", uri, "-r", "@g", "-x", "down", "--bg", ...sleep.argv])).stdout).toMatch(
    /^1: \d+\n$/,
  );
  await sleep.reaches(1);
  expect((await run(["flux-start", "--stop"], { env: { FLUX_URI: uri } })).code).toBe(0);
  expect([sleep.count(), existsSync(path)]).toEqual([0, false]);
});

test.each([
  ["ssh2", "python", 2],
  ["openssh", "python", 2],
  ["ssh2", "sh", 3],
  ["openssh", "sh", 3],
])(
  "one login for each host with %s and %s, and another only where wrappers exceed MaxSessions",
  async (transport, helper, logins) => {
    const server = await sshd(["MaxSessions 3"]);
    const { env } = await broker([
      ...SSH,
      `--transport=${transport}`,
      `--helper=${helper}`,
      "-w",
      `node[0-1]:${server.port}`,
    ]);
    for (let turn = 0; turn < 5; turn++) expect((await fx(["true"], { env })).code).toBe(0);
    expect(server.logins()).toBe(2);
    const sleep = sleeper();
    for (let turn = 0; turn < 4; turn++) await fx(["-r0", "--bg", ...sleep.argv], { env });
    await sleep.reaches(4);
    expect(server.logins()).toBe(logins);
  },
);

test("a host that is down fails alone, and is used again when it returns", async () => {
  const port = await freePort();
  const { env } = await broker([...SSH, "-w", `node0,node1:${port}`]);
  expect(await fx(["-l", "echo", "ok"], { env })).toEqual({
    code: 68,
    stdout: "0: ok\n",
    stderr: expect.stringMatching(
      /node1: connection refused.*\nflux-exec: failed on node1\n1: Unreachable\n/,
    ),
  });
  await sshd([], { port });
  await until(async () => /up +\[0-1\]/.test((await run(["flux-start", "--status"], { env })).stdout));
  expect(await fx(["echo", "ok"], { env })).toEqual({ code: 0, stdout: "ok\nok\n", stderr: "" });
});

test("a killed broker leaves no orphans, its client says 68, and its socket is no obstacle", async () => {
  const [socket, sleep] = [["--socket", join(scratch(), "private/socket")], sleeper()];
  const { env, child } = await broker([...two, ...socket]);
  expect((await run(["flux-start", ...two, ...socket, "true"])).stderr).toContain("already there");
  await fx(["--bg", ...sleep.argv], { env });
  const client = start(["flux-exec", ...sleep.argv], { env });
  await sleep.reaches(4);
  child.kill("SIGKILL");
  expect(await client.done).toMatchObject({ code: 68, stderr: expect.stringContaining("broker was lost") });
  await sleep.reaches(0);
  expect((await run(["flux-start", ...two, ...socket, "flux-exec", "true"])).code).toBe(0);
});

test("a folder that others can enter, or that is a link, is refused", async () => {
  for (const prepare of ["mkdir -m 755 d", "mkdir -m 700 real; ln -s real d"]) {
    expect(
      await sh(`${prepare}; flux-start --test-size=1 --socket d/s true`, { cwd: scratch() }),
    ).toMatchObject({ code: 1, stderr: expect.stringContaining("mode 0700") });
  }
});

describe("with accounts", () => {
  requires("root");
  test("another user cannot reach the socket, or lend the folder", async () => {
    const { uri } = await broker(["--test-size=1"]);
    expect((await fx([...SSH, "-w", "plain@node0", "ls", uri.slice("local://".length)])).stderr).toContain(
      "Permission denied",
    );
    const lent = await sh("mkdir -m 700 d; chown plain d; flux-start --test-size=1 --socket d/s true", {
      cwd: scratch(),
    });
    expect(lent.stderr).toContain("a folder of your own");
  });
});

test("bad frames close their own client, and bad requests get errors", async () => {
  const { uri } = await broker(["--test-size=1"]);
  const handle = await open(uri);
  for (const hex of [
    "474554202f20485454502f",
    "1200eeff7fffffff",
    "1200eeff00000002ffff",
    "1200eeff00000000",
  ]) {
    const socket = connect(uri.slice("local://".length))
      .on("error", () => {})
      .resume();
    socket.write(Buffer.from(hex, "hex"));
    await once(socket, "close");
  }
  const topic = fc.constantFrom(
    "attr.get",
    "event.unsubscribe",
    "constructor",
    ...["exec", "kill", "wait", "attach"].map((name) => `rexec.${name}`),
  );
  const payload = fc.dictionary(
    fc.constantFrom("cmd", "flags", "pid", "label", "signum", "name", "topic"),
    fc.jsonValue({ maxDepth: 1 }),
  );
  await fc.assert(
    fc.asyncProperty(topic, fc.oneof(payload, fc.uint8Array().map(Buffer.from)), async (name, body) => {
      await expect(handle.rpc(name, body)).rejects.toMatchObject({
        code: expect.stringMatching(/^(EPROTO|ENOENT|ESRCH|EINVAL|ENOSYS)$/),
      });
    }),
  );
  expect(await handle.attr("size")).toBe("1");
  await handle.close();
});

test("a flood of lines, a message for each, does not keep the broker from others", async () => {
  const { uri, env } = await broker(["--test-size=4"]);
  const flooded = connect(uri.slice("local://".length)).on("error", () => {});
  onTestFinished(() => void flooded.destroy());
  const payload = jsonPayload({ cmd: { cmdline: ["yes"], env: {}, opts: {}, channels: [] }, flags: 3 });
  for (const rank of [0, 1, 2, 3])
    flooded.write(
      encodeFrame(
        envelope("request", { topic: "rexec.exec", payload, flags: 64, detail: rank, matchtag: rank + 1 }),
      ),
    );
  await until(() => flooded.resume().bytesRead > 1e6);
  expect(await fx(["-r0", "echo", "ok"], { env })).toEqual({ code: 0, stdout: "ok\n", stderr: "" });
});

test("config.get has the IMP of a TOML hosts file", async () => {
  const { uri } = await broker([
    ...SSH,
    "--hostfile",
    file('[bootstrap]\nhosts = [{host="n[0-1]"}]\n[exec]\nimp = "/bin/echo"\n'),
  ]);
  expect(lines((await fx(["--uri", uri, "--with-imp", "prolog"])).stdout)).toEqual([
    "run prolog",
    "run prolog",
  ]);
});
