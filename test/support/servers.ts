import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const SSHD = "/usr/sbin/sshd";

/** Where OpenSSH 10 is, beside the machine's own version. See scripts/openssh10.js. */
export const OPENSSH_10 = process.env.OPENSSH_10;

/** Polls until `check` gives something truthy, and returns that. */
export async function until(check, what = check.toString()) {
  // A check may start a program or read all of /proc, so a long wait checks less often.
  for (
    const start = Date.now();
    Date.now() < start + 60_000;
    await sleep(Math.min(25 + (Date.now() - start) / 8, 250))
  ) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}`);
}

// From below the range that the kernel hands out, or an outgoing connection could take the port first.
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 22_000);
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => false)) {
      await new Promise((resolve) => server.close(resolve));
      return port;
    }
  }
}

export function makeKey(path, type = "ed25519", ...more) {
  execFileSync("ssh-keygen", ["-q", "-t", type, "-N", "", "-C", "test", "-f", path, ...more]);
  return path;
}

export function publicKey(path) {
  return readFileSync(`${path}.pub`, "utf8").split(" ").slice(0, 2).join(" ");
}

async function answers(port) {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "data")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export async function startServer(argv, port, log) {
  const child = spawn(argv[0], argv.slice(1), { stdio: "ignore" });
  const exited = once(child, "exit");
  const readLog = () => (existsSync(log) ? readFileSync(log, "utf8") : "");
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${argv[0]} did not start: ${readLog()}`);
    return answers(port);
  });
  const stop = async (signal) => {
    child.kill(signal === "SIGKILL" ? signal : "SIGTERM");
    await exited;
  };
  return { port, stop, log: readLog, logins: () => readLog().match(/^Accepted /gm)?.length ?? 0 };
}

/** A host that can really go down: its sshd is in a PID namespace, which takes every session with it. */
export async function startMortalHost(folder, { settings, prelude = "" } = {}) {
  const port = await freePort();
  let server = null;
  const up = async () => {
    server = await startSshd(folder, settings, { port, prelude: prelude || ":", pidNamespace: true });
  };
  await up();
  return { port, up, down: () => server.stop("SIGKILL") };
}

/** A prelude for a host without Python. */
export const NO_PYTHON =
  "for p in /usr/bin/python3 /usr/libexec/platform-python /usr/local/bin/python3; do [ ! -f $p ] || mount --bind /dev/null $p; done";

/** A prelude for a host whose Python is this shell script, in which $real is the true one. */
export function pythonReplacedBy(folder, script) {
  const own = mkdtempSync(join(folder, "python-"));
  chmodSync(own, 0o755);
  writeFileSync(join(own, "script"), `#!/bin/sh\nreal=${own}/real\n${script}\n`, { mode: 0o755 });
  writeFileSync(join(own, "real"), "");
  return `mount --bind /usr/bin/python3 ${own}/real; mount --bind ${own}/script /usr/bin/python3`;
}

/** A real sshd on loopback. `settings` come first, so they win. `prelude` is shell code run in a mount namespace of its own.
 * `version: 10` makes it OpenSSH 10, where `penalties: true` leaves PerSourcePenalties on.
 * Only with `stock: true` does it have sntrup761, which takes the system's ssh longer than all the rest of a test. */
export async function startSshd(
  folder,
  settings = [],
  { hostKeys = ["host_ed25519", "host_ecdsa"], prelude, port, version, penalties, pidNamespace, stock } = {},
) {
  const own = mkdtempSync(join(folder, "sshd-"));
  const chosen = port ?? (await freePort());
  const lines = [
    // Unlike other options, this one takes its last value.
    "MaxStartups 1000",
    ...settings,
    ...(stock ? [] : ["KexAlgorithms -sntrup*"]),
    `ListenAddress 127.0.0.1:${chosen}`,
    ...hostKeys.map((key) => `HostKey ${key.startsWith("/") ? key : join(folder, key)}`),
    `AuthorizedKeysFile ${folder}/id.pub`,
    ...["PidFile none", "StrictModes no", "UsePAM no", "PermitRootLogin yes"],
    ...["PasswordAuthentication no", "KbdInteractiveAuthentication no"],
  ];
  const program = version === 10 ? join(OPENSSH_10, SSHD) : SSHD;
  const parts = join(program, "../../lib/openssh");
  if (existsSync(`${parts}/sshd-auth`)) {
    lines.push(`SshdSessionPath ${parts}/sshd-session`, `SshdAuthPath ${parts}/sshd-auth`);
    // All tests come from one address, so one's refused login would block the next's.
    if (!penalties) lines.push("PerSourcePenalties no");
  }
  writeFileSync(join(own, "config"), lines.join("\n"));
  const argv = [program, "-D", "-f", join(own, "config"), "-E", join(own, "log")];
  const wrapped = prelude
    ? [
        "unshare",
        ...(pidNamespace ? ["--pid", "--kill-child", "--mount-proc"] : ["--mount"]),
        "sh",
        "-ec",
        `${prelude}; exec "$@"`,
        "sh",
        ...argv,
      ]
    : argv;
  return startServer(wrapped, chosen, join(own, "log"));
}
