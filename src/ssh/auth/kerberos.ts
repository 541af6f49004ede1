import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { userInfo } from "node:os";
import { findProgram } from "../../base/path.js";
import type { Target } from "../config/target.js";
import { readKrb5Conf } from "./krb5-conf.js";
import { KERBEROS, methodsFor } from "./methods.js";
import { Recent } from "./recent.js";

/** Where Debian, Red Hat, SUSE and MIT's own build look for a client keytab. */
const KEYTABS = ["/etc", "/var/kerberos", "/var/lib/kerberos", "/usr/local/var"].map(
  (folder) => `${folder}/krb5/user/%{euid}/client.keytab`,
);

/** `unknown` is a cache that only Kerberos can look into, such as the kernel's keyring, where there is no klist. */
type Credentials = "ticket" | "ticket cache" | "client keytab" | "unknown" | "none";

const credentials = new Recent<Credentials>(async () => {
  const { KRB5CCNAME, KRB5_CLIENT_KTNAME } = process.env;
  const settings = readKrb5Conf();
  const keytab = KRB5_CLIENT_KTNAME || settings.get("default_client_keytab_name");
  // With a keytab, ssh gets a ticket by itself.
  if ((keytab ? [keytab] : KEYTABS).some(isThere)) return "client keytab";
  const cache = KRB5CCNAME || settings.get("default_ccache_name");
  const there = isThere(cache ?? "/tmp/krb5cc_%{uid}");
  const klist = findProgram("klist");
  // Debian turns GSSAPIAuthentication on for everyone, and starting klist takes an eighth of a short run.
  // Other builds of Kerberos may have another default for the cache.
  const isSure = cache !== undefined || (klist === "/usr/bin/klist" && existsSync("/etc/debian_version"));
  if (klist && !(there === false && isSure)) return (await hasTicket()) ? "ticket" : "none";
  // krb5.conf names a cache for everyone, but a login sets the variable only when it has got a ticket.
  if (there === undefined) return KRB5CCNAME ? "ticket cache" : "unknown";
  return there ? "ticket cache" : "none";
});

function hasTicket(): Promise<boolean> {
  return new Promise((resolve) => execFile("klist", ["-s"], { timeout: 5000 }, (error) => resolve(!error)));
}

/** Whether a cache or keytab exists. Undefined if its name is not that of a file. */
function isThere(name: string): boolean | undefined {
  const path = name
    .replace(/^(FILE:|WRFILE:|DIR::?)/, "")
    .replace(/%\{(e?uid|USERID)\}/g, String(process.getuid?.()))
    .replaceAll("%{TEMP}", process.env.TMPDIR || "/tmp")
    .replaceAll("%{username}", userName);
  return /^\w+:|%\{/.test(path) ? undefined : existsSync(path);
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    return "";
  }
}

/** What ssh would have for a Kerberos login to this host. */
export async function kerberosFor(target: Target): Promise<Credentials> {
  return methodsFor(target).includes(KERBEROS) ? credentials.get() : "none";
}

/** A host that offers these methods takes neither keys nor anything typed, so advice about those would mislead. */
export function takesOnlyKerberos(offered: readonly string[]): boolean {
  return offered.includes(KERBEROS) && offered.every((method) => method.startsWith("gssapi-"));
}

/** What to do about Kerberos after a refusal by a host that offers these methods, if anything. */
export async function kerberosAdvice(target: Target, offered: readonly string[]): Promise<string[]> {
  if (!offered.includes(KERBEROS)) return [];
  if (!methodsFor(target).includes(KERBEROS))
    return takesOnlyKerberos(offered) ? ["it takes only Kerberos, so set GSSAPIAuthentication yes"] : [];
  const credentials = await kerberosFor(target);
  if (credentials === "none") return ["there is no valid Kerberos ticket (kinit gets one)"];
  if (credentials === "ticket" || credentials === "client keytab")
    return [`the Kerberos ${credentials} did not help (ssh -v says why)`];
  return ["the Kerberos ticket may have expired (kinit gets a new one)"];
}
