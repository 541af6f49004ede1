import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { layAccounts } from "./accounts.ts";
import { freePort, makeKey, publicKey, SSHD, startServer, startSshd } from "./servers.ts";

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
    const settings = [
      `Port ${servers.openssh.port}`,
      "GlobalKnownHostsFile /dev/null",
      "ConnectTimeout 60",
      "HostName 127.0.0.1",
    ];
    writeFileSync(join(folder, "bare_config"), settings.join("\n"));
    settings.push(`IdentityFile ${folder}/id`, `UserKnownHostsFile ${folder}/known_hosts`);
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
  const asSh = (program) => `mount --bind ${program} "$(readlink -f /bin/sh)"`;
  const noSetsid = "mount --bind /etc/passwd /usr/bin/setsid";
  if (existsSync("/bin/busybox"))
    servers.busybox = await startSshd(folder, [], { prelude: asSh("/bin/busybox") });
  servers.likeRedHat = await startSshd(folder, [], { prelude: asSh("/bin/bash") });
  // As on macOS: bash is /bin/sh, and there is neither setsid nor /proc.
  servers.likeMac = await startSshd(folder, [], {
    prelude: `${noSetsid}; ${asSh("/bin/bash")}; mount -t tmpfs none /proc`,
  });
  servers.noGroups = await startSshd(folder, [], { prelude: noSetsid });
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
