import { existsSync } from "node:fs";
import { differences, type Report } from "./ask.js";
import { findOpaque } from "./expansion.js";
import { Settings } from "./settings.js";
import type { Account } from "./tokens.js";

/** ssh has expanded these, so a "%" in them is no token. Before OpenSSH 8.4 it leaves a "~". */
const EXPANDED = [
  "hostname",
  "controlpath",
  "identityagent",
  "forwardagent",
  "userknownhostsfile",
  "globalknownhostsfile",
];

/** These have had their effect on the other values. */
const SPENT = ["host", "canonicalizehostname"];

export interface Background {
  /** What ssh reports with no configuration at all. */
  readonly defaults: Report;
  readonly account: Account;
  /** ServerAliveInterval is known to be set for this host. */
  readonly setsKeepalive: boolean;
}

/** Keeps of a report what the configuration has set, so that our own defaults apply to the rest. */
export function settingsFromReport(
  alias: string,
  report: Report,
  { defaults, account, setsKeepalive }: Background,
): Settings {
  const keywords = new Set([...differences(report, defaults), "hostname", "user", "port"]);
  // A default cannot be told from the same value chosen. Debian's is 300 under BatchMode. In doubt, ours stays on.
  const usual = report.get("batchmode")?.[0] === "yes" ? ["0", "300"] : ["0"];
  if (setsKeepalive) keywords.add("serveraliveinterval");
  else if (usual.includes(report.get("serveraliveinterval")?.[0] ?? ""))
    keywords.delete("serveraliveinterval");

  const settings = new Settings(alias, account.name);
  for (const keyword of keywords) {
    let values = report.get(keyword);
    if (!values || SPENT.includes(keyword)) continue;
    if (keyword.endsWith("knownhostsfile")) {
      // One line holds all the files, with nothing to tell a space in a name from one between two.
      values = values.flatMap((line) => line.split(/ (?=[/~])/));
      if (values.some((path) => path.includes(" "))) settings.opaque.add(keyword);
    }
    // It leaves out a true "none". This one is a host's name, from "none # a comment".
    if (keyword === "proxyjump" && /^none$/i.test(values[0] ?? "")) settings.opaque.add(keyword);
    // It reports a path from any line that matched, even where an earlier "no" has won.
    if (keyword === "forwardagent" && values[0] !== "yes") settings.opaque.add(keyword);
    // Both are read, so that a changed key is refused whichever was meant.
    if (keyword === "userknownhostsfile") values = values.flatMap((path) => readingsOf(path, account));
    if (keyword === "identityagent")
      values = values.map((path) => readingsOf(path, account).find((socket) => existsSync(socket)) ?? path);
    settings.values.set(
      keyword,
      EXPANDED.includes(keyword) ? values.map((value) => value.replaceAll("%", "%%")) : values,
    );
  }
  for (const keyword of findOpaque(settings, "ssh's", account.env)) {
    settings.values.delete(keyword);
    settings.opaque.add(keyword);
  }
  return settings;
}

/** ssh has put the account's home in place of a "~" that we take for $HOME, unless the path was written out. */
function readingsOf(path: string, { home, sshHome }: Account): string[] {
  return home !== sshHome && path.startsWith(`${sshHome}/`)
    ? [home + path.slice(sshHome.length), path]
    : [path];
}
