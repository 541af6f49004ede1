import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { BARE, boot, LOOPBACK, real } from "../support/flux.ts";
import {
  broker,
  file,
  fleet,
  lines,
  read,
  refused,
  requires,
  run,
  scratch,
  sleeper,
  start,
  startBroker,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";

requires("sshd", "flux");

test("64 hosts keep their ranks and names, in a daemon that can be stopped", {
  timeout: 180_000,
}, async () => {
  const flux = real();
  const { stdout } = await run(boot("node[32-63,0-31]", LOOPBACK, ...BARE, "--daemon"), flux);
  const [, uri, path] = /^export FLUX_URI=(local:\/\/(.*))\n$/.exec(stdout);
  const env = { FLUX_URI: uri };
  onTestFinished(() => run(["flux-start", "--stop"], { env, keep: true }));
  expect((await run(["flux", "getattr", "hostlist"], { env })).stdout).toBe("node[32-63,0-31]\n");
  const said = await run(["flux-exec", "-L", "flux", "getattr", "rank"], { env });
  expect(lines(said.stdout)).toEqual(
    Array.from({ length: 64 }, (_, rank) => `node${(rank + 32) % 64}: ${rank}`).sort(),
  );
  expect((await run(["flux-start", "--status"], { env })).stdout).toContain("up   [0-63] node[32-63,0-31]\n");
  expect([dirname(path), ...flux.folders()].map((folder) => statSync(folder).mode & 0o777)).toEqual(
    Array(65).fill(0o700),
  );
  expect(await run(["flux-start", "--stop"], { env })).toEqual({ code: 0, stdout: "", stderr: "" });
  expect(existsSync(path)).toBe(false);
  await until(() => flux.left().length === 0);
});

test("jobs, stdin and copies work, and a killed launcher takes all with it", async () => {
  const flux = real();
  const { env, child } = await broker(boot("node[0-2]", LOOPBACK).slice(1), flux);
  expect(lines((await run(["flux", "run", "-N3", "flux", "getattr", "rank"], { env })).stdout)).toEqual([
    "0",
    "1",
    "2",
  ]);
  const input = Buffer.alloc(9e6, "x");
  expect((await run(["flux-exec", "-r2", "cat"], { env, input })).bytes.equals(input)).toBe(true);
  const target = `${scratch()}/copy`;
  expect([(await run(["flux-copy", "-r1", file("text"), target], { env })).code, read(target)]).toEqual([
    0,
    "text",
  ]);
  const sleep = sleeper();
  await run(["flux-exec", "--bg", ...sleep.argv], { env });
  await sleep.reaches(3);
  expect(flux.folders().length).toBe(3);
  child.kill("SIGKILL");
  await until(() => flux.left().length + sleep.count() === 0);
});

test("a broker that dies later is shown as down, and a client that goes takes its command", async () => {
  const { env } = await broker(boot("node[0-2]", LOOPBACK, ...BARE).slice(1), real());
  const sleep = sleeper();
  const client = start(["flux-exec", "-r1", ...sleep.argv], { env });
  await sleep.reaches(1);
  client.child.kill("SIGKILL");
  await sleep.reaches(0);
  process.kill(
    Number((await run(["flux-exec", "-r2", "flux", "getattr", "broker.pid"], { env })).stdout),
    "SIGKILL",
  );
  await until(async () =>
    /^down 2 node2: its broker (has )?ended/m.test((await run(["flux-start", "--status"], { env })).stdout),
  );
  expect(await run(["flux-exec", "-x0", "-L", "echo", "hi"], { env })).toMatchObject({
    code: 68,
    stdout: "node1: hi\n",
  });
});

test("test ranks take the user's network, and flux shutdown ends it", async () => {
  const { env, done } = await broker(["--flux", "--test-size=2", LOOPBACK], real());
  expect(await run(["flux", "shutdown", "--quiet"], { env })).toMatchObject({ code: 0 });
  expect((await done).code).toBe(129);
});

test("one that starts and never joins is named", async () => {
  const rc1 = file('#!/bin/sh\n[ "$(flux getattr rank)" != 1 ] || exec sleep 1000\n', "rc1", 0o755);
  const flux = real();
  const argv = boot(
    "node[0-2]",
    LOOPBACK,
    ...BARE,
    `--flux-option=-Sbroker.rc1_path=${rc1}`,
    "--boot-timeout=8",
    "true",
  );
  expect(await run(argv, flux)).toEqual(
    refused(1, /host:\n {2}rank 1: node1: its broker did not join within 8s/),
  );
  expect(flux.left()).toEqual([]);
});

test("the requests of PMI grow in proportion to the hosts", async () => {
  const requestsOf = async (hosts) => {
    const { stderr } = await run(boot(`node[1-${hosts}]`, LOOPBACK, ...BARE, "-v", "true"), real());
    return Number(/after (\d+) requests of PMI/.exec(stderr)[1]);
  };
  const [few, many] = [await requestsOf(6), await requestsOf(24)];
  expect(many / few).toBeGreaterThan(3.5);
  expect(many / few).toBeLessThan(4.3);
});

describe.each([
  ["with rc1", []],
  ["without rc1", BARE],
])("a chain of four brokers, %s", (_, options) => {
  /** Resolves once only rank 0's connection is open. */
  async function chain(timeout = "4s") {
    const [flux, link] = [real(), await proxy(fleet.ports.openssh)];
    const own = ["-Stbon.topo=kary:1", `-Stbon.tcp_user_timeout=${timeout}`].map(
      (one) => `--flux-option=${one}`,
    );
    const started = await broker(
      boot("node[0-3]", `-oPort=${link.port}`, LOOPBACK, ...own, ...options).slice(1),
      flux,
    );
    const { stdout } = await run(["flux-exec", "-l", "flux", "getattr", "broker.pid"], started);
    await until(() => link.links.filter(({ sockets }) => !sockets[0].destroyed).length === 1);
    const pids = lines(stdout).map((line) => Number(line.split(": ")[1]));
    return {
      ...started,
      flux,
      pids,
      status: async () => (await run(["flux-start", "--status"], started)).stdout,
    };
  }

  test("leaves nothing once rank 0 has been killed", async () => {
    const { flux, pids, done } = await chain();
    process.kill(pids[0], "SIGKILL");
    expect((await done).code).toBe(129);
    await until(() => flux.left().length === 0);
  });

  test("or the launcher", async () => {
    const { flux, child } = await chain("1h");
    child.kill("SIGKILL");
    await until(() => flux.left().length === 0);
  });

  test("those at and below a broker that hangs end by themselves, and are named", async () => {
    const { flux, pids, status, env } = await chain();
    process.kill(pids[2], "SIGSTOP");
    await until(() => flux.folders().length === 2);
    await until(async () => /^up {3}\[0-1\].*\ndown \[2-3\] node\[2-3\]: /m.test(await status()));
    expect(await run(["flux-exec", "-r0-1", "true"], { env })).toMatchObject({ code: 0 });
  });

  test("a broker that stalls for a moment stays, and one that hangs does not hold up the stop", async () => {
    const { flux, pids, status, env } = await chain("1m");
    process.kill(pids[0], "SIGSTOP");
    expect(await status()).toMatch(/^unknown \[1-3\] node\[1-3\]: rank 0 does not answer$/m);
    process.kill(pids[0], "SIGCONT");
    expect(await run(["flux-exec", "true"], { env })).toMatchObject({ code: 0 });
    process.kill(pids[3], "SIGSTOP");
    expect(await run(["flux-start", "--stop"], { env })).toMatchObject({ code: 0 });
    process.kill(pids[3], "SIGCONT");
    await until(() => flux.left().length === 0);
  });
});

test("a command for a broker whose death Flux has not noticed fails, and does not hang", async () => {
  const bare = ["-Sbroker.rc1_path=", "-Sbroker.rc3_path=", "--test-exit-mode=leader"];
  const { env, stop } = await startBroker(["flux", "start", "--test-size=3", ...bare]);
  onTestFinished(stop);
  const pid = Number((await run(["flux-exec", "-r2", "flux", "getattr", "broker.pid"], { env })).stdout);
  process.kill(pid, "SIGKILL");
  await until(() => !existsSync(`/proc/${pid}`));
  expect(await run(["flux-exec", "-x0", "-l", "echo", "hi"], { env })).toMatchObject({
    code: 68,
    stdout: "1: hi\n",
  });
});
