import { CodedError } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { dropped } from "../connection.js";
import { UNKNOWN_KEY, untrusted } from "../keys/trust.js";

export const KEY_CHANGED = /REMOTE HOST IDENTIFICATION HAS CHANGED/;

/** Words the failure of an ssh from what it printed. */
export function explainSshFailure(said: string, hostname: string): CodedError {
  if (/REVOKED HOST KEY/.test(said)) return untrusted("the host key is marked @revoked");
  if (KEY_CHANGED.test(said)) return untrusted(describeChange(said));
  if (/Host key verification failed/.test(said) && !/Certificate invalid/.test(said))
    return untrusted(UNKNOWN_KEY);
  const lines = said.split("\n").filter((line) => line.trim() && !line.includes("Permanently added"));
  const hangUp = /_exchange_identification|^banner exchange/;
  const others = lines.filter((line) => !hangUp.test(line) && !/^Connection (closed|reset)/.test(line));
  if (others.length === 0 && lines.some((line) => hangUp.test(line))) return dropped();
  // Without the host's own name, equal failures fold.
  const text = printable((others.length > 0 ? others : lines).slice(-2).join(" "))
    .replaceAll(`host ${hostname} `, "")
    .replaceAll(`hostname ${hostname}`, "the name")
    .replaceAll(`@${hostname}`, "");
  if (/Permission denied/.test(said))
    return new CodedError("EACCES", `login was refused: ${text} Use --user, -i, ssh-agent or --ask-pass`);
  return new CodedError("EIO", text || "ssh ended without saying why");
}

export function describeChange(said: string): string {
  const place = /Offending \S+ key in (\S+)/.exec(said)?.[1] ?? "known_hosts";
  return `the host key has changed, which may be an attack; if you expect it, remove the old one at ${printable(place)} with ssh-keygen -R`;
}
