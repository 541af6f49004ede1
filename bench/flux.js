// What a real Flux, booted over SSH, costs the launcher: flux-start and flux-exec together.
import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { cpuOf, ENV, hasFlux, measure, median, printTable } from "./measure.js";
import { FLUX_EXEC } from "./tools.js";

const SIZES = [16, 64, 256];
/** The median leaves out the moment in which V8 tidies up after the logins. */
const [IDLE_SPELLS, SPELL_SECONDS] = [5, 3];
const FILE_BYTES = 64 * 2 ** 20;
const BOOT = ["--flux", "--flux-option=-Stbon.interface-hint=lo", "--boot-timeout=10m"];

/** Resolves when it is ready, with the CPU time that it took to get there. */
async function startBroker({ configs }, hosts, options) {
  const argv = [
    "-F",
    configs.stock,
    "-w",
    `node[1-${hosts}]`,
    ...options,
    "sh",
    "-c",
    'echo "$FLUX_URI"; exec cat',
  ];
  const started = performance.now();
  const child = spawn(resolve("bin/flux-start"), argv, { env: ENV, stdio: ["pipe", "pipe", "inherit"] });
  const [uri] = await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  if (!Buffer.isBuffer(uri)) throw new Error("flux-start has failed");
  const wall = (performance.now() - started) / 1000;
  const stop = async () => {
    const asked = performance.now();
    await once(child.stdin.end() && child, "exit");
    return (performance.now() - asked) / 1000;
  };
  return { env: { FLUX_URI: String(uri).trim() }, pid: child.pid, cpu: () => cpuOf(child.pid), wall, stop };
}

const connectionsOf = ({ pid }) =>
  execFileSync("ss", ["-HOtnip"], { encoding: "utf8" })
    .split("\n")
    .filter((line) => line.includes(`pid=${pid},`));

/** The logouts are part of the boot. */
async function bootFlux(fleet, hosts) {
  const flux = await startBroker(fleet, hosts, BOOT);
  while (connectionsOf(flux).length > 1) await sleep(500);
  return flux;
}

async function costsAt(hosts, runs, fleet) {
  const plain = await startBroker(fleet, hosts, []);
  const login = plain.cpu();
  await plain.stop();

  const flux = await bootFlux(fleet, hosts);
  const boot = flux.cpu();
  const idling = [];
  while (idling.length < IDLE_SPELLS) {
    const before = flux.cpu();
    await sleep(1000 * SPELL_SECONDS);
    idling.push((flux.cpu() - before) / SPELL_SECONDS);
  }
  const idle = median(idling);

  const run = async (...ranks) => {
    const samples = [];
    while (samples.length < 3 * runs) {
      const before = flux.cpu();
      const tool = { name: "flux-exec", argv: [FLUX_EXEC, ...ranks, "true"], env: flux.env };
      const { cpu, wall } = await measure(tool, { name: "true", check: (output) => output === "" }, fleet);
      samples.push({ cpu: cpu + flux.cpu() - before, wall });
    }
    return Object.fromEntries(["cpu", "wall"].map((key) => [key, median(samples.map((one) => one[key]))]));
  };
  const [all, one] = [await run(), await run("-r0")];
  return {
    Hosts: hosts,
    "Login alone, ms for each host": (1000 * login) / hosts,
    "Boot with its logins, ms for each host": (1000 * boot) / hosts,
    "Boot, wall s": flux.wall,
    "Idle, ms each second": 1000 * idle,
    "Run, ms": 1000 * all.cpu,
    "Run, ms for each further rank": (1000 * (all.cpu - one.cpu)) / (hosts - 1),
    "Run, wall s": all.wall,
    "Stop, wall s": await flux.stop(),
  };
}

/** All the hosts share one file system, so each writes the same path. */
async function copyAt(hosts, fleet) {
  const flux = await bootFlux(fleet, hosts);
  const [source, target] = ["source", "target"].map((name) => join(fleet.folder, `flux-${name}`));
  writeFileSync(source, randomBytes(FILE_BYTES));
  const sent = () => Number(/bytes_sent:(\d+)/.exec(connectionsOf(flux)[0])[1]);
  const [before, cpuBefore] = [sent(), flux.cpu()];
  const tool = {
    name: "flux-copy",
    argv: [resolve("bin/flux-copy"), "--json", source, target],
    env: flux.env,
  };
  const check = (output) =>
    output.split(`"bytes":${FILE_BYTES}`).length > hosts && readFileSync(source).equals(readFileSync(target));
  const { wall, cpu } = await measure(tool, { name: "a copy", check }, fleet);
  const row = {
    Hosts: hosts,
    "Copies sent": (sent() - before) / FILE_BYTES,
    "CPU, s": cpu + flux.cpu() - cpuBefore,
    "Wall, s": wall,
  };
  await flux.stop();
  return row;
}

export async function measureFlux(wanted, runs, fleet) {
  const [costs, copy] = ["a booted Flux: the launcher's CPU", "a booted Flux: 64 MiB down its tree"];
  if (!hasFlux()) return;
  if (wanted(costs)) {
    const rows = [];
    for (const hosts of SIZES) rows.push(await costsAt(hosts, runs, fleet));
    printTable(costs, rows);
  }
  if (wanted(copy)) printTable(copy, [await copyAt(64, fleet)]);
}
