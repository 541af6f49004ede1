import { once } from "node:events";
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { describe, expect, onTestFinished, test } from "vitest";
import { file, folderOf, lacking, requires, root, run, SSH, scratch, start } from "../support/harness.ts";

function withoutCache() {
  const copy = scratch();
  for (const path of ["bin", "package.json", "dist/cli/flux-exec.cjs", "dist/cli/ssh2.cjs"])
    cpSync(join(root, path), join(copy, path), { recursive: true });
  return copy;
}

test("a damaged cache is rebuilt, and a sound one is kept", async () => {
  const copy = withoutCache();
  const version = () => run([join(copy, "bin/flux-exec"), "--version"]);
  const expected = await version();
  const folder = join(copy, "dist/cli");
  const cache = join(
    folder,
    readdirSync(folder).find((name) => name.endsWith(".cache")),
  );
  const sound = readFileSync(cache);
  const damaged = [0, 0.1, 0.4, 0.9]
    .map((part) => Math.floor(sound.length * part))
    .map((at) => Buffer.from(sound).fill(0xff, at, at + 4096));
  for (const bytes of [...damaged, sound.subarray(0, 5000), sound.subarray(0, 3)]) {
    writeFileSync(cache, bytes);
    expect([await version(), readFileSync(cache).equals(bytes)]).toEqual([expected, false]);
  }
  const { ino } = statSync(cache);
  expect([(await version()).code, statSync(cache).ino]).toEqual([0, ino]);

  // V8 takes a cache only under the flags with which it was made.
  await run(["node", "--no-flush-bytecode", join(copy, "bin/flux-exec"), "--version"]);
  expect(statSync(cache).ino).not.toBe(ino);
});

test("a run that has changed V8's flags leaves a cache that the next can use", async ({ skip }) => {
  if (lacking("sshd")) skip(lacking("sshd"));
  const copy = withoutCache();
  const cacheAfter = async (...args) => {
    expect((await run([join(copy, "bin/flux-exec"), ...args])).code).toBe(0);
    const name = readdirSync(join(copy, "dist/cli")).find((name) => name.endsWith(".cache"));
    return statSync(join(copy, "dist/cli", name)).ino;
  };
  const first = await cacheAfter(...SSH, "-w", "node0", "sh", "-c", "sleep 1; head -c 9000000 /dev/zero");
  expect(await cacheAfter("--version")).toBe(first);
});

test("a long run leaves as full a cache as a short one, though V8 drops the code that it no longer runs", async () => {
  const collector = file(
    "setTimeout(() => { for (let i = 0; i < 20; i++) gc(); console.error('done'); }, 3000)",
    "gc.cjs",
  );
  const sizeAfter = async (node) => {
    const folder = join(withoutCache(), "dist/cli");
    const argv = [join(folder, "../../bin/flux-exec"), "--test-size=1", "cat"];
    const running = start(["node", "--expose-gc", "--stress-flush-code", ...node, ...argv], { input: null });
    if (node.length > 0) await running.printed("done", 1, "stderr");
    running.child.stdin.end();
    await running.done;
    return statSync(
      join(
        folder,
        readdirSync(folder).find((name) => name.endsWith(".cache")),
      ),
    ).size;
  };
  expect(await sizeAfter(["-r", collector])).toBeGreaterThan(0.8 * (await sizeAfter([])));
});

describe("SIGUSR1 opens no debugger", () => {
  requires("sshd");
  // Should one open, then on a free port.
  const env = { NODE_OPTIONS: "--inspect-port=0" };

  test("while flux-start logs in", async () => {
    const server = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const running = start(["flux-start", ...SSH, "-w", `a:${server.address().port}`, "true"], { env });
    const [socket] = await once(server, "connection");
    running.child.kill("SIGUSR1");
    server.close();
    socket.destroy();
    expect(await running.done).toMatchObject({ code: 0, stderr: expect.not.stringContaining("Debugger") });
  });

  test("nor ends flux-exec, while its last output waits for a reader", async () => {
    const running = start(["flux-exec", "--test-size=1", "-v", "head", "-c", "900000", "/dev/zero"], { env });
    running.child.stdout.pause();
    await running.printed("tasks complete", 1, "stderr");
    running.child.kill("SIGUSR1");
    running.child.stdout.resume();
    const { code, bytes, stderr } = await running.done;
    expect([code, bytes.length, stderr.includes("Debugger")]).toEqual([0, 900_000, false]);
  });

  test.each(["flux-exec", "flux-start", "flux-sproc"])(
    "that stays open, if it comes before the first line of %s",
    async (name) => {
      const early = `
        const { url } = require("node:inspector");
        process.kill(process.pid, "SIGUSR1");
        while (!url());
        process.on("exit", () => console.error("at exit:", url()));`;
      const { stderr } = await run(["node", "-r", file(early, "early.cjs"), `${root}bin/${name}`, "-V"], {
        env,
      });
      expect(stderr).toContain("at exit: undefined");
    },
  );
});

describe("Node does not take --env-file from the command", () => {
  test.each([
    ["flux-exec", "--test-size=1"],
    ["flux-start", "--test-size=1"],
    ["compat/pdsh", "-NRexec", "-wn"],
  ])("of %s", async (name, ...options) => {
    const argv = [`${root}bin/${name}`, ...options, "echo", "--env-file", "/nonexistent"];
    expect(await run(argv)).toEqual({ code: 0, stdout: "--env-file /nonexistent\n", stderr: "" });
  });

  test("nor the stdin that it names", async () => {
    const script = "echo A=1 | flux-exec --test-size=2 sh -c 'cat $1' --env-file /dev/stdin";
    expect(await run(["sh", "-c", script])).toEqual({ code: 0, stdout: "A=1\nA=1\n", stderr: "" });
  });
});

describe("with an SSH server", () => {
  requires("sshd");
  test("ssh2's optional modules are not sought outside the installation", async () => {
    const copy = scratch();
    for (const path of ["bin", "dist/cli", "package.json", "node_modules/ssh2/package.json"])
      cpSync(join(root, path), join(copy, path), { recursive: true });
    const NODE_PATH = folderOf({
      "cpu-features/index.js": "process.exit(9)",
      "ssh2/lib/protocol/crypto/build/Release/sshcrypto.node/index.js": "process.exit(8)",
    });
    const argv = [join(copy, "bin/flux-exec"), ...SSH, "-w", "n", "true"];
    expect((await run(argv, { env: { NODE_PATH } })).code).toBe(0);
  });
});

test("an old Node is named before anything else", async () => {
  const hook = file('Object.defineProperty(process.versions, "node", { value: "18.19.0" })', "old.cjs");
  expect(await run(["node", "-r", hook, `${root}bin/flux-exec`, "--test-size=1", "true"])).toEqual({
    code: 1,
    stdout: "",
    stderr: "flux-exec: it needs Node 20 or later, and this is Node 18.19.0\n",
  });
  const opening = `import("${root}dist/lib/index.js").then(({ open }) => open("test://1")).then((handle) => handle.close(), (error) => console.log(error.message))`;
  expect((await run(["node", "-r", hook, "-e", opening])).stdout).toContain("needs Node 20");
});

test("Node 10 can parse the launcher, and so gets to say that", () => {
  const compiled = (target) => transformSync(readFileSync(`${root}bin/launch.js`, "utf8"), { target }).code;
  expect(compiled("node10.24")).toBe(compiled("esnext"));
});
