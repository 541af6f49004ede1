import { spawn, spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeEach, expect, inject, onTestFinished } from "vitest";
import { MEMORY_FLAG } from "../../scripts/package/node.js";
import { pidsOf } from "./processes.ts";
import { OPENSSH_10, startMortalHost, startSshd, until } from "./servers.ts";

export { until };
export const fleet = inject("fleet");
export const root = fileURLToPath(new URL("../..", import.meta.url));
export const SSH = ["-F", join(fleet.folder, "ssh_config")];

/** Nothing of the developer's own: no agent, no broker, no hosts. */
export const ENV = {
  PATH: `${root}bin:${dirname(process.execPath)}:${process.env.PATH}:/usr/sbin`,
  HOME: fleet.folder,
  TMPDIR: fleet.folder,
  XDG_CONFIG_DIRS: fleet.folder,
  LANG: "C.UTF-8",
  TERM: "xterm",
};

/** The same, with OpenSSH 10 as the system's ssh. */
export const WITH_SSH_10 = { PATH: `${root}bin:${join(OPENSSH_10 ?? "/", "usr/bin")}:${ENV.PATH}` };

export function onPath(program) {
  return ENV.PATH.split(":").some((folder) => existsSync(join(folder, program)));
}

const NEEDS = {
  sshd: [fleet.ports.openssh, "needs openssh-server"],
  root: [fleet.sandbox && fleet.ports.openssh, "needs root, to make users in namespaces of its own"],
  openssh10: [OPENSSH_10, "needs OpenSSH 10, from Debian's backports or where OPENSSH_10 says"],
  fuse: [existsSync("/dev/fuse"), "needs /dev/fuse"],
  // FluxCD has a flux too.
  flux: [
    /libflux-core/.test(spawnSync("flux", ["version"], { encoding: "utf8" }).stdout ?? ""),
    "needs Flux on PATH",
  ],
};

/** Why this machine cannot meet these needs, if it cannot. */
export function lacking(...needs) {
  const [, reason] =
    needs.map((need) => NEEDS[need] ?? [onPath(need), `needs ${need}`]).find(([met]) => !met) ?? [];
  if (reason && process.env.CI && !needs.includes("flux"))
    throw new Error(`nothing may be skipped in CI: ${reason}`);
  return reason;
}

/** Skips the tests of the enclosing block, with the reason, unless the machine has these. */
export function requires(...needs) {
  const reason = lacking(...needs);
  beforeEach(({ skip }) => void (reason && skip(reason)));
  return !reason;
}

/** A folder that every test user may write in. */
export function scratch() {
  const folder = mkdtempSync(join(fleet.folder, "t-"));
  chmodSync(folder, 0o777);
  return folder;
}

export function file(content, name = "file", mode = 0o644) {
  const path = join(scratch(), name);
  writeFileSync(path, content, { mode });
  return path;
}

/** A folder with these files. One that starts with `#!` is executable. */
export function folderOf(files, mode = 0o777) {
  const folder = scratch();
  chmodSync(folder, mode);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: String(content).startsWith("#!") ? 0o755 : 0o644 });
  }
  return folder;
}

export function read(path) {
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}

export function lines(text) {
  return text.split("\n").filter(Boolean).sort();
}

/** Starts a program with no terminal. `input: null` leaves its stdin open. */
export function start(argv, { input = "", env = {}, cwd = fleet.folder, keep = false } = {}) {
  const child = spawn(argv[0], argv.slice(1), { cwd, env: { ...ENV, ...env }, detached: true });
  const chunks = { stdout: [], stderr: [] };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => chunks[name].push(chunk));
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  if (!keep)
    onTestFinished(
      () =>
        void (child.exitCode === null && child.signalCode === null && process.kill(-child.pid, "SIGKILL")),
    );
  const text = (name) => Buffer.concat(chunks[name]).toString();
  const done = once(child, "close").then(([code, signal]) => {
    const result = { code: code ?? signal, stdout: text("stdout"), stderr: text("stderr") };
    return Object.defineProperty(result, "bytes", { value: Buffer.concat(chunks.stdout) });
  });
  const printed = (word, count = 1, stream = "stdout") =>
    until(() => text(stream).split(word).length > count, `${count} of ${word}`);
  return { child, done, printed, text };
}

export const run = (argv, options) => start(argv, options).done;
export const fx = (args, options) => run(["flux-exec", ...args], options);
/** The hosts that flux-exec would run on, or its whole result if it fails or warns. */
export async function targets(args, options) {
  const result = await fx(["--dry-run", ...args], options);
  return result.code === 0 && !result.stderr
    ? result.stdout.replace(/^\d+ /gm, "").trim().replaceAll("\n", " ")
    : result;
}

/** Matches a run that stopped with this status and message, and printed nothing else. */
export const refused = (code, message) => ({ code, stdout: "", stderr: expect.stringMatching(message) });

export const sh = (script, options) => run(["bash", "-c", script], options);

/** `argv`, run where only the names of this /etc/hosts exist. With `deadDns`, the lookup of any other fails for now. */
export function withNames(hosts, argv, { deadDns = false } = {}) {
  const etc = folderOf({
    hosts,
    "nsswitch.conf": `passwd: files\ngroup: files\nhosts: files ${deadDns ? "dns" : ""}\n`,
    "resolv.conf": "nameserver 127.0.0.1\n",
  });
  const script = 'for name in $(ls "$0"); do mount --bind "$0/$name" "/etc/$name"; done; exec "$@"';
  return ["unshare", "--mount", "sh", "-ec", script, etc, ...argv];
}

/** A `sleep` that can be told from every other process. */
export function sleeper() {
  const seconds = String(randomInt(1e6, 1e7));
  const pids = () => pidsOf(new RegExp(`^(\\S*/)?sleep\\x00${seconds}\\x00$`));
  onTestFinished(() => {
    for (const pid of pids()) spawnSync("kill", ["-KILL", String(pid)]);
  });
  const reaches = (count) => until(() => pids().length === count, `${count} sleep processes`);
  return { command: `sleep ${seconds}`, argv: ["sleep", seconds], pids, count: () => pids().length, reaches };
}

/** An sshd for one test. */
export async function sshd(settings, options) {
  const server = await startSshd(fleet.folder, settings, options);
  onTestFinished(server.stop);
  return server;
}

/** For one test. `name` reaches it with SSH's options. */
export async function mortalHost(name, options) {
  const host = await startMortalHost(fleet.folder, options);
  onTestFinished(host.down);
  return { ...host, name: `${name}:${host.port}` };
}

/** A broker in the foreground of a process of ours. The caller stops it. */
export async function startBroker(argv, options = {}) {
  const broker = start([...argv, "sh", "-c", 'echo "$FLUX_URI"; exec cat'], {
    ...options,
    input: null,
    keep: true,
  });
  await Promise.race([
    broker.printed("\n"),
    broker.done.then(({ stderr }) => broker.text("stdout") || Promise.reject(new Error(stderr))),
  ]);
  const stop = () => {
    broker.child.stdin.end();
    return broker.done;
  };
  const uri = broker.text("stdout").trim();
  return { ...broker, uri, env: { FLUX_URI: uri }, stop };
}

/** The same, for one test. */
export async function broker(hostOptions, options) {
  const started = await startBroker(["flux-start", ...hostOptions], options);
  onTestFinished(started.stop);
  return started;
}

/** Peak resident memory in MB. */
export function peakMemory(pid) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;
}

/** Runs a shell line in which `measured` is the program, and adds its peak memory in MB to the result. */
export async function measure(script, program = "flux-exec") {
  const report = join(scratch(), "peak");
  const hook = file(
    `process.on("exit", () => require("fs").writeFileSync(${JSON.stringify(report)}, String(process.resourceUsage().maxRSS)))`,
    "hook.cjs",
  );
  // The packages' Node is measured as they start it.
  const flags = process.version.startsWith("v24.") ? MEMORY_FLAG : "";
  const result = await sh(
    `measured() { node ${flags} -r ${hook} ${root}bin/${program} "$@"; }; set -o pipefail; ${script}`,
  );
  return { ...result, megabytes: Number(readFileSync(report, "utf8")) / 1024 };
}
