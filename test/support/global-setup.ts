import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { layAccounts } from "./accounts.ts";
import {
  freePort,
  makeKey,
  NO_PYTHON,
  OPENSSH_10,
  publicKey,
  pythonReplacedBy,
  SSHD,
  startServer,
  startSshd,
} from "./servers.ts";

/** Makes keys and a client configuration, and starts the servers that many tests share. */
export default async function setup(project) {
  const sandbox = Boolean(process.env.FLUX_EXEC_SANDBOX);
  const folder = mkdtempSync(join(sandbox ? "/run" : tmpdir(), "fx-"));
  chmodSync(folder, 0o755);
  const servers = {};
  if (existsSync(SSHD)) {
    if (process.getuid() === 0) mkdirSync("/run/sshd", { recursive: true });
    makeKey(join(folder, "id"));
    makeKey(join(folder, "host_ecdsa"), "ecdsa");
    writeFileSync(join(folder, "known_hosts"), `* ${publicKey(makeKey(join(folder, "host_ed25519")))}\n`);
    if (sandbox) layAccounts(folder);
    servers.openssh = await startSshd(folder);
    servers.oneSession = await startSshd(folder, ["MaxSessions 1"]);
    if (OPENSSH_10) servers.openssh10 = await startSshd(folder, [], { version: 10 });
    const settings = [
      `Port ${servers.openssh.port}`,
      "GlobalKnownHostsFile /dev/null",
      "ConnectTimeout 60",
      "HostName 127.0.0.1",
    ];
    writeFileSync(join(folder, "bare_config"), settings.join("\n"));
    settings.push(`IdentityFile ${folder}/id`, `UserKnownHostsFile ${folder}/known_hosts`);
    settings.push("Host impatient", "ServerAliveInterval 1", "ServerAliveCountMax 2");
    writeFileSync(join(folder, "ssh_config"), settings.join("\n"));
  }
  if (sandbox && servers.openssh) await startOddServers(folder, servers);
  const ports = Object.fromEntries(Object.entries(servers).map(([name, { port }]) => [name, port]));
  project.provide("fleet", { folder, sandbox, ports });
  return async () => {
    await Promise.all(Object.values(servers).map((server) => server.stop()));
    rmSync(folder, { recursive: true, force: true });
  };
}

async function startOddServers(folder, servers) {
  const asSh = (program) => `${NO_PYTHON}; mount --bind ${program} "$(readlink -f /bin/sh)"`;
  const noSetsid = "mount --bind /etc/passwd /usr/bin/setsid";
  const start = (prelude, ...settings) => startSshd(folder, settings, { prelude });
  servers.noPython = await start(NO_PYTHON, "MaxSessions 1");
  // Before 3.8, Python has no posix_spawn.
  const older = 'exec "$real" "$1" "import posix; del posix.posix_spawn; $2" "$3" "$4"';
  servers.oldPython = await start(pythonReplacedBy(folder, older));
  if (existsSync("/bin/busybox")) servers.busybox = await start(asSh("/bin/busybox"));
  servers.hardened = await start(asSh("/bin/bash"), "SetEnv TMOUT=1");
  // As on macOS: bash is /bin/sh, and there is neither setsid nor /proc.
  servers.likeMac = await start(`${noSetsid}; ${asSh("/bin/bash")}; mount -t tmpfs none /proc`);
  servers.noGroups = await start(`${NO_PYTHON}; ${noSetsid}`);
  if (!existsSync("/usr/sbin/dropbear")) return;
  const key = join(folder, "host_dropbear");
  execFileSync("dropbearconvert", ["openssh", "dropbear", join(folder, "host_ed25519"), key], {
    stdio: "ignore",
  });
  const port = await freePort();
  servers.dropbear = await startServer(
    ["/usr/sbin/dropbear", "-F", "-s", "-p", `127.0.0.1:${port}`, "-r", key, "-P", `${key}.pid`],
    port,
    "",
  );
}
