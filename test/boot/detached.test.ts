// Once Flux is up, the launcher logs out of every host but rank 0. Here a plain flux-start carries the events.
import { describe, expect, test } from "vitest";
import { boot, withMpich } from "../support/flux.ts";
import { broker, file, fleet, read, requires, run, sshd, until } from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";

requires("sshd", "mpivars");

async function booted(options = [], port = fleet.ports.openssh) {
  const [events, link, pids] = [await broker(["--test-size=1"]), await proxy(port), file("", "pids", 0o666)];
  const flux = withMpich(`ln -s ${events.uri.replace("local://", "")} "\${2#*=}/local"
[ $PMI_RANK != 0 ] || echo $$ >${pids}`);
  const started = await broker(boot("node[0-3]", `-oPort=${link.port}`, ...options).slice(1), flux);
  const open = () => link.links.filter(({ sockets }) => !sockets[0].destroyed).length;
  return { ...started, events, flux, link, open, pidOfRankZero: () => Number(read(pids)) };
}

describe.each(["python", "sh"])("under --helper=%s", (helper) => {
  async function detached(...options) {
    const started = await booted([`--helper=${helper}`, ...options]);
    await until(() => started.open() === 1);
    expect(started.flux.left()).toHaveLength(4);
    return started;
  }

  test("the control socket logs in for as long as it is used, and --stop reaches all", async () => {
    const { uri, env, link, open, flux } = await detached();
    const before = link.links.length;
    expect(await run(["flux-exec", "--uri", `${uri}.control`, "-r2", "echo", "hi"])).toEqual({
      code: 0,
      stdout: "hi\n",
      stderr: "",
    });
    await until(() => open() === 1);
    expect([link.links.length, flux.left().length]).toEqual([before + 1, 4]);
    expect((await run(["flux-start", "--stop"], { env })).code).toBe(0);
    await until(() => flux.left().length === 0);
  });

  test("a killed launcher leaves nothing", async () => {
    const { child, flux } = await detached();
    child.kill("SIGKILL");
    await until(() => flux.left().length === 0);
  });

  test("nor does rank 0's attendant, if it is killed", async () => {
    const { flux, pidOfRankZero } = await detached("--flux-option=-Stbon.tcp_user_timeout=1s");
    process.kill(Number(/PPid:\s*(\d+)/.exec(read(`/proc/${pidOfRankZero()}/status`))[1]), "SIGKILL");
    await until(() => flux.left().length === 0);
  });

  test("nor does a killed rank 0", async () => {
    const { flux, pidOfRankZero, done } = await detached("--flux-option=-Stbon.tcp_user_timeout=1s");
    process.kill(pidOfRankZero(), "SIGKILL");
    expect((await done).code).toBe(129);
    await until(() => flux.left().length === 0);
  });
});

test("brokers that are cut off end, and rank 0 stays", async () => {
  const { events, flux, open } = await booted(["--flux-option=-Stbon.tcp_user_timeout=1s"]);
  await until(() => open() === 1);
  await events.stop();
  await until(() => flux.left().length === 1);
});

test("a login stays open if its Kerberos ticket would end with it", async () => {
  const { port } = await sshd(["SetEnv KRB5CCNAME=FILE:/nonexistent"]);
  const { printed, open, stop, flux } = await booted(["-v"], port);
  await printed("the login stays open, since its Kerberos ticket", 3, "stderr");
  expect(open()).toBe(4);
  await stop();
  expect(flux.left()).toEqual([]);
});
