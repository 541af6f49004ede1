import type { Target } from "../config/target.js";
import { KERBEROS, kerberosFor } from "./kerberos.js";
import { methodsFor } from "./methods.js";

/** A host that offers these methods takes neither keys nor anything typed, so advice about those would mislead. */
export function takesOnlyKerberos(offered: readonly string[]): boolean {
  return offered.length > 0 && offered.every((method) => method.startsWith("gssapi-"));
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
