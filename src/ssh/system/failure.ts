import { CodedError } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { kerberosAdvice, takesOnlyKerberos } from "../auth/kerberos.js";
import type { Target } from "../config/target.js";
import { dropped } from "../connection.js";
import { howToForget, UNKNOWN_KEY, untrusted } from "../keys/trust.js";
import { TimedOut } from "../limits/deadline.js";

export const KEY_CHANGED = /REMOTE HOST IDENTIFICATION HAS CHANGED/;

/** How ssh reports a hang-up. From 9.5 it names the greeting only at VERBOSE, which a proxy's ssh is not run with. */
const HANG_UP = /_exchange_identification|^banner exchange|^Connection (closed|reset)/;

function linesOf(said: string): string[] {
  return said.split("\n").filter((line) => line.trim() && !line.includes("Permanently added"));
}

/** Whether an ssh that got no greeting tells of a hang-up and nothing else, such as a refused login. */
export function wasDropped(said: string): boolean {
  const lines = linesOf(said);
  return lines.length > 0 && lines.every((line) => HANG_UP.test(line));
}

/** Words the failure of an ssh from what it printed. */
export async function explainSshFailure(said: string, target: Target, greeted: boolean): Promise<CodedError> {
  const { hostname } = target;
  if (/REVOKED HOST KEY/.test(said)) return untrusted("the host key is marked @revoked");
  if (KEY_CHANGED.test(said)) return untrusted(describeChange(said));
  if (/Host key verification failed/.test(said) && !/Certificate invalid/.test(said))
    return untrusted(UNKNOWN_KEY);
  if (!greeted && wasDropped(said)) return dropped();
  const lines = linesOf(said);
  const others = lines.filter((line) => !HANG_UP.test(line));
  // Without the host's own name, equal failures fold.
  const text = printable((others.length > 0 ? others : lines).slice(-2).join(" "))
    .replaceAll(`host ${hostname} `, "")
    .replaceAll(`hostname ${hostname}`, "the name")
    .replaceAll(`@${hostname}`, "");
  if (/Permission denied/.test(said))
    return new CodedError("EACCES", `login was refused: ${text} ${await adviceAfter(said, target)}`);
  if (/timed out during banner exchange|^Connection to .* timed out|^ssh: connect .* timed out/m.test(said))
    return new TimedOut(text);
  if (/Too many authentication failures|Certificate invalid/.test(said))
    return new CodedError("EACCES", text);
  if (/^(ssh: (connect|Could not resolve)|channel \d+: open failed|Connection (closed|reset))/m.test(said))
    return new CodedError("EHOSTUNREACH", text);
  return new CodedError("EIO", text || "ssh ended without saying why");
}

async function adviceAfter(said: string, target: Target): Promise<string> {
  const offered = /Permission denied \((\S+)\)/.exec(said)?.[1]?.split(",") ?? [];
  const cures = await kerberosAdvice(target, offered);
  if (!takesOnlyKerberos(offered)) cures.push("use --user, -i, ssh-agent or --ask-pass");
  return cures.join("; ").replace(/^./, (first) => first.toUpperCase());
}

export function describeChange(said: string): string {
  const [, path = "known_hosts", line = "1"] = /Offending \S+ key in (.*):(\d+)/.exec(said) ?? [];
  const name = /[Hh]ost key for (\S+) has changed/.exec(said)?.[1] ?? "HOST";
  return `the host key has changed, which may be an attack; ${printable(howToForget(name, path, Number(line)))}`;
}
