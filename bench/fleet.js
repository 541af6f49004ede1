import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { layAccounts } from "../test/support/accounts.ts";
import { makeKey, OPENSSH_10, publicKey, startSshd } from "../test/support/servers.ts";

/** Holds every chunk back for half the round trip, in each direction. */
async function delayingProxy(port, roundTripMs) {
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", allowHalfOpen: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.setNoDelay().on("data", (chunk) => setTimeout(() => to.write(chunk), roundTripMs / 2));
      from.on("end", () => setTimeout(() => to.end(), roundTripMs / 2)).on("error", () => to.destroy());
    }
  }).listen({ port: 0, host: "127.0.0.1", backlog: 2048 });
  await once(server, "listening");
  return server.unref().address().port;
}

/** One real sshd answers for every name. Each tool gets the same key, known_hosts and ssh_config. */
export async function startFleet() {
  const folder = mkdtempSync(join(tmpdir(), "fx-"));
  chmodSync(folder, 0o755);
  makeKey(join(folder, "id"));
  writeFileSync(join(folder, "known_hosts"), `* ${publicKey(makeKey(join(folder, "host")))}\n`);
  if (process.env.FLUX_EXEC_SANDBOX) layAccounts(folder);
  const server = await startSshd(folder, ["MaxStartups 2048"], { hostKeys: ["host"], stock: true });
  const newer =
    OPENSSH_10 &&
    (await startSshd(folder, ["MaxStartups 2048"], { hostKeys: ["host"], version: 10, stock: true }));
  const slowPort = await delayingProxy(server.port, 40);
  const config = (name, ...settings) => {
    const common = [
      `Port ${server.port}`,
      "HostName 127.0.0.1",
      `IdentityFile ${folder}/id`,
      `UserKnownHostsFile ${folder}/known_hosts`,
    ];
    writeFileSync(
      join(folder, name),
      ["Host far*", `Port ${slowPort}`, "Host *", ...settings, ...common, "UpdateHostKeys no"].join("\n"),
    );
    return join(folder, name);
  };
  const tuning = ["KexAlgorithms curve25519-sha256", "Ciphers aes128-gcm@openssh.com"];
  const others = [];
  return {
    folder,
    onStop: (stop) => others.push(stop),
    configs: {
      stock: config("stock"),
      tuned: config("tuned", ...tuning),
      ...(newer && {
        postQuantum: config(
          "post-quantum",
          `Port ${newer.port}`,
          "KexAlgorithms mlkem768x25519-sha256",
          tuning[1],
        ),
        classical: config("classical", `Port ${newer.port}`, ...tuning),
      }),
      shared: config(
        "shared",
        ...tuning,
        "ControlMaster auto",
        `ControlPath ${folder}/%n`,
        "ControlPersist 300",
      ),
    },
    stop: async () => {
      await Promise.all([server.stop, ...others].map((stop) => stop()));
      if (newer) await newer.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
