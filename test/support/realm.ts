import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ENV, read, scratch, until } from "./harness.ts";
import { freePort } from "./servers.ts";

/** A real KDC on loopback, which knows root and the host 127.0.0.1. `env` points Kerberos at it. The caller stops it. */
export async function startRealm() {
  const folder = scratch();
  const [config, log, userKeytab] = ["krb5.conf", "log", "user.keytab"].map((name) => join(folder, name));
  const address = `127.0.0.1:${await freePort()}`;
  const sections = {
    libdefaults: [
      "default_realm = FX.TEST",
      ...["dns_lookup_kdc", "dns_lookup_realm", "dns_canonicalize_hostname", "rdns"].map(
        (name) => `${name} = no`,
      ),
      'qualify_shortname = ""',
      `default_keytab_name = ${folder}/host.keytab`,
      `default_ccache_name = ${folder}/no-cache`,
    ],
    realms: [
      "FX.TEST = {",
      ...["kdc", "kdc_listen", "kdc_tcp_listen"].map((name) => `${name} = ${address}`),
      `database_name = ${folder}/principals`,
      `key_stash_file = ${folder}/master-key`,
      "}",
    ],
    logging: [`kdc = FILE:${log}`],
  };
  const text = Object.entries(sections).flatMap(([name, lines]) => [`[${name}]`, ...lines]);
  writeFileSync(config, `${text.join("\n")}\n`);
  const env = { KRB5_CONFIG: config, KRB5_KDC_PROFILE: config, KRB5RCACHETYPE: "none" };
  const options = { env: { ...ENV, ...env }, stdio: "pipe" };

  execFileSync("kdb5_util", ["create", "-s", "-P", "master"], options);
  const input = [
    ...["root", "host/127.0.0.1"].map((name) => `addprinc -randkey ${name}`),
    `ktadd -k ${userKeytab} root`,
    "ktadd host/127.0.0.1",
  ].join("\n");
  execFileSync("kadmin.local", [], { ...options, input });
  const kdc = spawn("krb5kdc", ["-n"], { ...options, stdio: "ignore" });
  const exited = once(kdc, "exit");
  await until(() => {
    if (kdc.exitCode !== null) throw new Error(`krb5kdc did not start: ${read(log)}`);
    return read(log).includes("commencing operation");
  });

  /** Gets root a ticket, and returns its cache. The arguments are those of kinit. */
  const kinit = (...args) => {
    const cache = join(scratch(), "cache");
    execFileSync("kinit", ["-c", cache, "-kt", userKeytab, ...args, "root"], options);
    return cache;
  };
  const stop = async () => {
    kdc.kill();
    await exited;
  };
  /** For an sshd of this realm. */
  const prelude = `export KRB5_CONFIG=${config} KRB5RCACHETYPE=none`;
  return { env, userKeytab, kinit, prelude, stop };
}
