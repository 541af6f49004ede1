import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { checkHostCount } from "./expand.js";
import { checkHostName, checkUser, type Host, parsePort } from "./host.js";

export type Variables = Map<string, string>;

// Three parts can also be IPv6, but an address with only two colons has them side by side.
const RANGE = /\[(?:(\d*):(\d+)|([a-zA-Z]):([a-zA-Z]))(?::(\d+))?\]/;

export function hasAnsibleRange(term: string): boolean {
  return RANGE.test(term);
}

/** Expands `www[01:50]`, `db-[a:f]` and `n[0:8:2]`. */
export function expandAnsibleRanges(term: string): string[] {
  const match = RANGE.exec(term);
  if (!match) return [term];
  const [whole, low = "", high, lowLetter, highLetter, stride = "1"] = match;
  const first = lowLetter?.charCodeAt(0) ?? Number(low);
  const last = highLetter?.charCodeAt(0) ?? Number(high);
  if (last < first || Number(stride) < 1) throw invalid(`the range ${quoted(whole)} does not run forwards`);
  const endings = expandAnsibleRanges(term.slice(match.index + whole.length));
  const length = Math.floor((last - first) / Number(stride)) + 1;
  checkHostCount(length * endings.length);
  return Array.from({ length }, (_, at) => first + at * Number(stride)).flatMap((id) => {
    const middle = lowLetter ? String.fromCharCode(id) : String(id).padStart(low.length, "0");
    return endings.map((ending) => term.slice(0, match.index) + middle + ending);
  });
}

/** What one line's variables say about reaching a host. */
export function readConnection(variables: Variables, warn: (message: string) => void): Partial<Host> {
  const found: { address?: string; user?: string; port?: number } = {};
  for (const [name, value] of variables) {
    const key = /^ansible_(?:ssh_)?(.*)$/.exec(name)?.[1] ?? (name === "port" ? name : "");
    if (key === "host") found.address = checkHostName(value);
    else if (key === "user") found.user = checkUser(value.replace("\\\\", "\\"));
    else if (key === "port") found.port = parsePort(value);
    else if (/^(common_args|extra_args|args|private_key_file)$/.test(key)) {
      warn(`${name} is not read; put it in ssh_config, or use -o, -J or -i`);
    } else if (key === "connection" && !/^(ssh|smart|paramiko(_ssh)?)$/.test(value)) {
      warn(`${name}=${quoted(value)} is not read; such hosts are reached over SSH too`);
    }
  }
  return found;
}
