// One round of the fault test for copies: every host's connection, or the launcher, meets a seeded fault.
import { randomBytes } from "node:crypto";
import { cpSync, readdirSync } from "node:fs";
import fc from "fast-check";
import { expect } from "vitest";
import { folderOf, lines, run, SSH, scratch, sshd, start, until } from "./harness.ts";
import { processesOfPort, untilGone } from "./processes.ts";
import { proxy } from "./proxy.ts";
import { treeOf } from "./trees.ts";

const version = () =>
  folderOf({ small: randomBytes(100), large: randomBytes(700_000), "sub/last": randomBytes(50_000) });

/** Returns the kinds of the faults that really happened. */
export async function copyFaultRound({ transport, helper, fetch, launcher, seed, workers = 1 }) {
  const [old, fresh, root] = [version(), version(), scratch()];
  // Each host's login directory is its own.
  const { port, stop } = await sshd([
    "AcceptEnv PLACE",
    `ForceCommand cd ${root}/$PLACE && exec sh -c "$SSH_ORIGINAL_COMMAND"`,
  ]);
  const names = Array.from({ length: 10 }, (_, at) => `n${at}`);
  const config = folderOf({
    config: `${names.map((name) => `Host ${name}\nSetEnv PLACE=${name}\n`).join("")}Host *\nInclude ${SSH[1]}\n`,
  });
  const back = scratch();
  for (const name of names) {
    cpSync(fetch ? fresh : old, `${root}/${name}/tree`, { recursive: true });
    if (fetch) cpSync(old, `${back}/${name}/tree`, { recursive: true });
  }
  const command = (hosts) => [
    ...[
      "flux-copy",
      "-F",
      `${config}/config`,
      `--transport=${transport}`,
      `--helper=${helper}`,
      `--workers=${workers}`,
      "-t15",
      "-oServerAliveInterval=2",
      "--json",
      "-w",
      hosts,
    ],
    ...(fetch ? ["--fetch", "tree", back] : [fresh, "tree"]),
  ];
  const from = fetch ? "server" : "client";
  const clean = await proxy(port);
  expect(await run(command(`n0:${clean.port}`))).toMatchObject({ code: 0, stderr: "" });
  const places = fc.sample(fc.noBias(fc.integer({ min: 4000, max: clean.links[0].bytes[from] - 200 })), {
    numRuns: 9,
    seed,
  });
  const faults = places.map((after, at) => ({
    from,
    after,
    name: at === 8 && launcher ? launcher : ["cut", "reset", "stall"][at % 3],
  }));
  const proxies = await Promise.all(
    faults.map((fault) => {
      const kind = fault.name === launcher ? () => running.child.kill(launcher) : fault.name;
      return proxy(port, (nth) => (nth === 0 ? { ...fault, kind } : undefined));
    }),
  );
  const running = start(command(proxies.map((link, at) => `${names[at + 1]}:${link.port}`).join()));
  const { code, stdout } = await running.done;
  for (const { dropAll } of proxies) dropAll();
  await until(() => untilGone(processesOfPort(port)).then(() => processesOfPort(port).length === 0));
  await stop();

  expect(code).not.toBe(0);
  const results = lines(stdout).map((line) => JSON.parse(line));
  const [before, after] = [treeOf(old), treeOf(fresh)];
  await until(() => readdirSync(back).length === (fetch ? names.length : 0));
  for (const [at, fault] of faults.entries()) {
    const folder = `${fetch ? back : root}/${names[at + 1]}/tree`;
    const { exitCode } = results.find(({ rank }) => rank === at) ?? {};
    await until(
      () => Object.keys(treeOf(folder)).length === Object.keys(before).length,
      `no temporary file in ${folder}`,
    );
    const states = Object.entries(treeOf(folder))
      .filter(([name]) => !name.endsWith("/"))
      .map(([name, what]) => (what === after[name] ? "new" : what === before[name] ? "old" : "neither"));
    const broken = {
      "half a file": states.includes("neither"),
      "false exit 0": exitCode === 0 && states.includes("old"),
      "half a fetch": fetch && exitCode > 0 && states.includes("new"),
    };
    const context = { seed, ...fault, exitCode };
    expect({ ...context, broken: Object.keys(broken).filter((promise) => broken[promise]) }).toEqual({
      ...context,
      broken: [],
    });
  }
  return { happened: faults.filter((_, at) => proxies[at].links[0]?.hit).map(({ name }) => name) };
}
