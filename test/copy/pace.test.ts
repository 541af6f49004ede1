// Many hosts at once: none holds up another, and what they have in common is done once.
import { randomBytes } from "node:crypto";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import pLimit from "p-limit";
import { expect, onTestFinished, test, vi } from "vitest";
import { deferred } from "../../src/base/async.ts";
import { Agent } from "../../src/copy/agent/agent.ts";
import { Task } from "../../src/exec/task.ts";
import {
  file,
  folderOf,
  lines,
  read,
  requires,
  run,
  SSH,
  scratch,
  sshd,
  start,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";
import { hostApart } from "../support/trees.ts";

requires("root", "strace");

test("hosts that hang give way, and -u ends them", { tags: "large" }, async () => {
  const [hung, mnt, source, gate] = [
    await hostApart("n"),
    scratch(),
    file(randomBytes(4e6)),
    `${scratch()}/gate`,
  ];
  const stalling = await proxy(hung.port, () => ({ from: "client", after: 5e5, kind: "stall" }));
  // The last host gets through its login only when all the others hang.
  const waiting = `ForceCommand until [ -e ${gate} ]; do sleep 0.1; done; exec sh -c "$SSH_ORIGINAL_COMMAND"`;
  const late = await sshd([waiting], { prelude: `mount --bind ${mnt} /mnt` });
  const hosts = `n[1-24]:${stalling.port},late:${late.port}`;
  const { done } = start([
    "flux-copy",
    ...SSH,
    "-oServerAliveInterval=0",
    "-w",
    hosts,
    "-u30",
    "--json",
    source,
    "/mnt/f",
  ]);
  await until(() => stalling.links.filter(({ hit }) => hit).length === 24);
  writeFileSync(gate, "");
  const { code, stdout, stderr } = await done;
  expect(stderr).toMatch(/^flux-copy: n\[1-24\]: timed out;/);
  const results = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect([code, results[0], statSync(`${mnt}/f`).size]).toMatchObject([
    124,
    { host: "late", status: "changed" },
    4e6,
  ]);
  expect(results.slice(1)).toMatchObject(Array(24).fill({ exitCode: 124, error: "timed out" }));
  stalling.dropAll();
  await until(() => readdirSync(hung.mnt).length === 0);
});

test("the time that a host waits for its turn does not count against its limit", async () => {
  vi.useFakeTimers({ now: 0 });
  const uptime = vi.spyOn(process, "uptime").mockImplementation(() => Date.now() / 1000);
  onTestFinished(() => [vi.useRealTimers(), uptime.mockRestore()]);
  const [turn, kill] = [deferred(), vi.fn(async () => "delivered")];
  const spawn = vi.fn(() => ({ outcome: deferred().promise, endInput() {}, kill }));
  new Task({ timeout: 1000, instance: { spawn, inventory: { size: 1, label: String } } }, 0, undefined, {});
  const [, , listener] = spawn.mock.calls[0];
  listener.onStart({});
  await vi.advanceTimersByTimeAsync(600);
  listener.onQueued(turn.promise);
  await vi.advanceTimersByTimeAsync(5000);
  turn.resolve();
  await vi.advanceTimersByTimeAsync(399);
  expect(kill).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(2);
  expect(kill).toHaveBeenCalledWith(15);
});

test("a source that hosts share is read once to be summed, and not at all if they lack it", async () => {
  const [shared, target, log] = [file(randomBytes(200_000), "shared"), scratch(), `${scratch()}/log`];
  const own = folderOf({ "n1/own": "1", "n2/own": "1", "n3/own": "1" });
  const reads = async () => {
    const copy = ["flux-copy", ...SSH, "-w", "n[1-3]", "--per-host", shared, `${own}/%h/own`, `${target}/`];
    expect((await run(["strace", "-qq", "-P", shared, "-e", "trace=pread64", "-o", log, ...copy])).code).toBe(
      0,
    );
    return lines(read(log)).length;
  };
  const dry = ["flux-copy", ...SSH, "-w", "n1", "--dry-run", shared, `${target}/`];
  await run(["strace", "-qq", "-P", shared, "-e", "trace=pread64", "-o", log, ...dry]);
  expect(read(log)).toBe("");
  await run(["cp", shared, target]);
  expect(await reads()).toBe(1);
});

test("a host that waits for its turn is not paused, since through a broker that would pause them all", async () => {
  const [process, granted] = [{ outcome: deferred().promise, pause: vi.fn(), resume: vi.fn() }, deferred()];
  const spawn = vi.fn(() => process);
  const places = pLimit(1);
  void places(() => granted.promise);
  const agent = new Agent({ spawn }, 0, {}, {}, places);
  onTestFinished(() => agent.leaveTurn());
  const arrive = () => spawn.mock.calls[0][2].onOutput("stdout", Buffer.alloc(300_000));
  arrive();
  const waiting = agent.takeTurn();
  arrive();
  expect([process.pause.mock.calls.length, process.resume.mock.calls.length]).toEqual([1, 1]);
  granted.resolve();
  await waiting;
  arrive();
  expect(process.pause).toHaveBeenCalledTimes(2);
});
