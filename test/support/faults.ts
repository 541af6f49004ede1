// One round of the fault test: a run in which every rank's connection, or the launcher, meets a seeded fault.
import { existsSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect } from "vitest";
import { fx, lines, read, SSH, scratch, sleeper, sshd, start, until } from "./harness.ts";
import { limitProcesses, processesOfPort, untilGone } from "./processes.ts";
import { proxy } from "./proxy.ts";

const numbers = (count) => Array.from({ length: count }, (_, at) => `${at + 1}\n`).join("");
const INPUT = numbers(40_000);
const OUTPUT = numbers(3000);
const LINK_FAULTS = ["cut", "reset", "stall", "fork"];

/**
 * Marks each run, reads stdin, marks its end, and prints. Even ranks then wait for ever, on a child in a process
 * group of its own that does not hold the output.
 */
function script(forever) {
  return `r=$FLUX_EXEC_RANK; echo >> $r.runs
    cat > $r.in || exit 9; : > $r.end
    seq 3000 || exit 9
    [ $((r % 2)) = 1 ] || { timeout 600 ${forever} >/dev/null 2>&1 & : > $r.waits; wait; exit 9; }`;
}

/** A seeded place in each stage of a run: banner, key exchange, login, launch, stdin, output and exit. */
function places({ client, server }, seed) {
  const [input, output] = [client - INPUT.length, server - OUTPUT.length];
  const stages = [
    ["server", 0, 1600],
    ["server", 1600, output],
    ["client", 1600, input],
    ["client", input, client - 200],
    ["client", input, client - 200],
    ["server", output, server - 400],
    ["server", server - 400, server - 100],
  ];
  return stages.map(([from, min, max], at) => ({
    from,
    after: fc.sample(fc.integer({ min, max }), { numRuns: 1, seed: seed + at })[0],
  }));
}

/** How many bytes an undisturbed run sends each way. */
async function measure(options, port, user) {
  const clean = await proxy(port);
  await fx([...options, "-w", `${user}node0:${clean.port}`, "-c", "cat >/dev/null; seq 3000"], {
    input: INPUT,
  });
  return clean.links[0].bytes;
}

/**
 * `launcher` is a signal for the launcher itself, which it gets at one more seeded place. A SIGSTOP lasts a second.
 * Returns how many faults of each kind really happened.
 */
export async function faultRound({
  transport,
  helper,
  launcher,
  seed,
  user = "plain@",
  kinds = LINK_FAULTS,
  workers = 1,
}) {
  const [cwd, forever, { port, stop }] = [scratch(), sleeper(), await sshd()];
  const options = [
    ...SSH,
    `--transport=${transport}`,
    `--helper=${helper}`,
    `--workers=${workers}`,
    "-t",
    "15",
    "-oServerAliveInterval=2",
  ];
  const sizes = await measure(options, port, user);
  const faults = kinds.flatMap((kind, turn) =>
    places(sizes, 100 * seed + 10 * turn).map((place) => ({ ...place, name: kind })),
  );
  if (launcher) faults.push({ ...places(sizes, seed)[2 + (Math.abs(seed) % 4)], name: launcher });
  const actions = {
    fork: (clientPort) => limitProcesses(processesOfPort(port, clientPort), 1),
    [launcher]: () => {
      running.child.kill(launcher);
      if (launcher === "SIGSTOP") setTimeout(() => running.child.kill("SIGCONT"), 1000);
    },
  };
  // Only the first connection is hit, so a launcher that tried again would get through.
  const proxies = await Promise.all(
    faults.map((fault) =>
      proxy(port, (nth) => (nth === 0 ? { ...fault, kind: actions[fault.name] ?? fault.name } : undefined)),
    ),
  );
  const hosts = proxies.map((link, at) => `${user}node${at}:${link.port}`).join();
  const command = ["flux-exec", ...options, "--json", "-w", hosts, "-c", script(forever.command)];
  const running = start(command, { cwd, input: INPUT });

  // A command that has got as far as waiting for ever loses its link now, unless it has lost it already.
  const has = (rank, mark) => existsSync(join(cwd, `${rank}.${mark}`));
  let over = false;
  void running.done.then(() => {
    over = true;
  });
  await until(() => {
    for (const [rank, { links }] of proxies.entries()) if (has(rank, "waits")) links.at(-1)?.strike("cut");
    return over;
  });
  const { code, stdout } = await running.done;

  // Where no new connection could tell it, a host notices a dark link only when that breaks for good.
  for (const { dropAll } of proxies) dropAll();
  await until(() => untilGone(processesOfPort(port)).then(() => processesOfPort(port).length === 0));
  await stop();

  const results = lines(stdout).map((line) => JSON.parse(line));
  if (code !== "SIGKILL") {
    expect(results.map(({ rank }) => rank).sort((a, b) => a - b)).toEqual([...faults.keys()]);
    expect(code).toBeGreaterThan(0);
  }
  for (const [rank, fault] of faults.entries()) {
    const { exitCode, error, stdout: output = "" } = results.find((result) => result.rank === rank) ?? {};
    const [runs, input] = [read(join(cwd, `${rank}.runs`)).length, read(join(cwd, `${rank}.in`))];
    const neverRan = exitCode === null || (exitCode === 68 && !/may have run/.test(error));
    const broken = {
      "ran twice": runs > 1,
      "ran, though it was said not to have": neverRan && runs > 0,
      "took half of stdin for the whole": has(rank, "end") && input !== INPUT,
      "got wrong bytes": !INPUT.startsWith(input) || !OUTPUT.startsWith(output),
      "false exit 0": exitCode === 0 && !(rank % 2 === 1 && has(rank, "end") && output === OUTPUT),
    };
    const context = { seed, rank, ...fault, exitCode, error };
    expect({ ...context, broken: Object.keys(broken).filter((promise) => broken[promise]) }).toEqual({
      ...context,
      broken: [],
    });
  }
  const happened = faults.filter((_, at) => proxies[at].links[0]?.hit).map(({ name }) => name);
  return { happened, results };
}
