import { createHash, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { countWorkers, usableCores } from "../../src/ssh/workers/count.ts";
import {
  broker,
  file,
  fleet,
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
  until,
} from "../support/harness.ts";
import { BARE } from "../support/logins.ts";
import { proxy } from "../support/proxy.ts";
import { terminal } from "../support/terminal.ts";

const MiB = 2 ** 20;
const threadsIn = (stderr) => stderr.match(/starting worker thread/g)?.length ?? 0;

/** An environment in which `code` runs for each new `worker` of the main thread. */
function onEachWorker(code) {
  const hook = `const threads = require("node:worker_threads"), fs = require("node:fs");
    let number = 0;
    threads.Worker = class extends threads.Worker {
      constructor(...args) { super(...args); const worker = this, nth = number++; ${code} }
    };`;
  return { NODE_OPTIONS: `--require ${file(hook, "hook.cjs")}` };
}

describe("the number of threads", () => {
  test.each([
    [undefined, 64, 0, 32, 1],
    [undefined, 8, 16 * MiB, 32, 1],
    [undefined, 1024, 0, 2, 1],
    [undefined, 1024, 0, 4, 3],
    [undefined, 1024, 0, 64, 8],
    [undefined, 200, 0, 64, 4],
    [undefined, 4, 1024 * MiB, 64, 4],
    [undefined, 1, 1024 * MiB, 64, 1],
    [6, 1024, 0, 2, 6],
    [8, 3, 0, 2, 3],
  ])("given %s, for %i hosts, %i bytes and %i cores, is %i", (given, hosts, bytes, cores, count) => {
    expect(countWorkers(given, hosts, bytes, () => cores)).toBe(count);
  });

  test("heeds the quota of any cgroup above us", () => {
    const files = { "/proc/self/cgroup": "0::/a/b\n", "/sys/fs/cgroup/a/b/cpu.max": "max 100000\n" };
    const quota = { ...files, "/sys/fs/cgroup/a/cpu.max": "50000 100000\n" };
    expect(usableCores((path) => quota[path] ?? "")).toBe(1);
    expect(usableCores((path) => files[path] ?? "")).toBe(usableCores(() => ""));
  });

  test.each(["0", "65", "two"])("cannot be %s", async (count) => {
    expect(await fx([...SSH, "-w", "node0", `--workers=${count}`, "true"])).toEqual(refused(1, /workers/));
  });
});

describe("workers", () => {
  requires("sshd");

  test("a small run has none, and --workers gives them to flux-copy and flux-start too", async () => {
    const hosts = [...SSH, "-v", "-w", "node[0-2]"];
    expect(threadsIn((await fx([...hosts, "true"])).stderr)).toBe(0);
    const [source, back] = [file(randomBytes(3 * MiB).toString("hex")), scratch()];
    const copied = await run(["flux-copy", ...hosts, "--workers=3", "--fetch", source, back]);
    expect([copied.code, threadsIn(copied.stderr), read(`${back}/node2/file`) === read(source)]).toEqual([
      0,
      3,
      true,
    ]);
    const served = await broker([...hosts, "--workers=2"]);
    expect(await fx(["echo", "ok"], served)).toMatchObject({ code: 0, stdout: "ok\nok\nok\n" });
    expect(threadsIn(served.text("stderr"))).toBe(2);
  });

  test("the library has them, and they do not keep a program from ending", async () => {
    const program = `import { exec, open } from ${JSON.stringify(`${root}dist/lib/index.js`)};
      const options = { sshConfig: ${JSON.stringify(SSH[1])}, workers: 2, onVerbose: console.error };
      const handle = await open("hosts://node[0-3]", options);
      console.log((await exec(handle, ["true"])).exitCode);
      await handle.close();`;
    const { code, stdout, stderr } = await run(["node", file(program, "program.mjs")]);
    expect([code, stdout, threadsIn(stderr)]).toEqual([0, "0\n", 2]);
  });

  test.each(["python", "sh"])("stdin does not cross to them for each host, under %s", async (helper) => {
    const [input, posted] = [randomBytes(8 * MiB), join(scratch(), "posted")];
    const env = onEachWorker(`const post = worker.postMessage;
      worker.postMessage = (batch, list) => {
        fs.appendFileSync(${JSON.stringify(posted)}, batch.byteLength + "\\n");
        post.call(worker, batch, list);
      };`);
    const options = [...SSH, "--workers=2", `--helper=${helper}`, "-w", "node[0-7]"];
    const { stdout } = await fx([...options, "sha256sum"], { input, env });
    expect(lines(stdout)).toEqual(Array(8).fill(`${createHash("sha256").update(input).digest("hex")}  -`));
    expect(lines(read(posted)).reduce((sum, bytes) => sum + Number(bytes), 0)).toBeLessThan(2 * input.length);
  });

  test("if one dies, its ranks are lost, their commands end, and nothing runs twice", async () => {
    const [cwd, sleep] = [scratch(), sleeper()];
    const env = onEachWorker(
      `if (nth === 0) setInterval(() => fs.existsSync("die") && worker.terminate(), 20).unref();`,
    );
    const script = `echo $FLUX_EXEC_RANK >> runs; ${sleep.command} & read line; kill $!`;
    const command = ["flux-exec", ...SSH, "--workers=2", "--json", "-w", "node[0-5]", "-c", script];
    const running = start(command, { cwd, env, input: null });
    await sleep.reaches(6);
    writeFileSync(join(cwd, "die"), "");
    await sleep.reaches(3);
    running.child.stdin.end("go\n");
    const { code, stdout } = await running.done;
    const ends = lines(stdout).map((line) => JSON.parse(line));
    expect([code, ends.map(({ exitCode }) => exitCode).sort()]).toEqual([68, [0, 0, 0, 68, 68, 68]]);
    expect(ends.find(({ error }) => error).error).toMatch(/worker thread has died.*may have run/);
    expect(lines(read(join(cwd, "runs")))).toEqual(["0", "1", "2", "3", "4", "5"]);
  });

  test("if none can start, the main thread does the work", async () => {
    const env = onEachWorker("worker.terminate();");
    expect(await fx([...SSH, "--workers=2", "-w", "node[0-1]", "echo", "ok"], { env })).toEqual({
      code: 0,
      stdout: "ok\nok\n",
      stderr: expect.stringMatching(/^[^\n]*going on with fewer threads[^\n]*\n$/),
    });
  });

  test.each([
    ["-v 32000000", 8],
    ["-v 4000000", 8],
    ["-n 64", 24],
  ])("under ulimit %s, there are only as many as fit", async (limit, hosts) => {
    const command = `flux-exec ${SSH.join(" ")} -q --workers=8 -w 'node[1-${hosts}]' echo ok`;
    expect(await sh(`ulimit ${limit}; ${command}`)).toEqual({
      code: 0,
      stdout: "ok\n".repeat(hosts),
      stderr: "",
    });
  });

  test("the limit on logins at a time is one for the run", async () => {
    const link = await proxy(fleet.ports.openssh, () => ({ kind: "stall", after: 1 }));
    const options = [...SSH, "--workers=4", "-o", `Port=${link.port}`, "-w", "node[0-199]"];
    const running = start(["flux-exec", ...options, "true"]);
    // No host greets. A few more follow the first 64 once those count as silent.
    await until(() => link.links.length >= 64);
    running.child.kill("SIGINT");
    await running.done;
    expect(link.links.length).toBeLessThan(128);
  });

  test("hosts behind a bastion still share one login there", async () => {
    const bastion = await sshd();
    const config = file(`Host node*\nProxyJump bastion:${bastion.port}\nHost *\n${read(SSH[1])}`);
    const { code, stdout } = await fx(["-F", config, "--workers=4", "-w", "node[0-7]", "echo", "ok"]);
    expect([code, lines(stdout).length, bastion.logins()]).toEqual([0, 8, 1]);
  });

  describe("on a terminal", () => {
    requires("tmux");
    test("a passphrase is asked for once, and so is the question about host keys", async () => {
      const key = file(read(join(fleet.folder, "id")), "key", 0o600);
      await run(["ssh-keygen", "-p", "-N", "sesame", "-a", "1", "-f", key]);
      const known = `-o UserKnownHostsFile=${join(scratch(), "known")}`;
      const screen = await terminal();
      screen.run(`flux-exec ${known} ${BARE.join(" ")} -i ${key} --workers=3 -n -w 'node[0-5]' echo ok`);
      await screen.shows(/yes\/no/);
      screen.enter("yes");
      await screen.shows(/Passphrase/);
      screen.enter("sesame");
      expect(await screen.status()).toBe(0);
      expect([/yes\/no/g, /Passphrase/g, /^ok$/gm].map((text) => screen.screen().match(text).length)).toEqual(
        [1, 1, 6],
      );
    });
  });
});

describe("a host that is only held", () => {
  requires("sshd");
  test("is sent no keepalives while its heartbeats come", { tags: "large" }, async () => {
    const [link, sleep] = [await proxy(fleet.ports.openssh), sleeper()];
    start(["flux-exec", ...SSH, "-n", "-w", `node0:${link.port}`, ...sleep.argv]);
    await sleep.reaches(1);
    const { bytes } = link.links[0];
    const nextBeat = (before = bytes.server) => until(() => bytes.server > before);
    await nextBeat();
    const sent = bytes.client;
    for (let beats = 0; beats < 5; beats++) await nextBeat();
    expect(bytes.client).toBe(sent);
  });
});
