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
  /** Whether some line of the configuration may have this keyword, or this text in its value. */
  mentions(word: string): boolean;
}

/** Keeps of a report what the configuration has set, so that our own defaults apply to the rest. */
export function settingsFromReport(
  alias: string,
  report: Report,
  { defaults, account, mentions }: Background,
): Settings {
  const keywords = new Set([...differences(report, defaults), "hostname", "user", "port"]);
  // Its default is 0, which a person may also choose, and Debian changes that default under BatchMode.
  if (mentions("serveraliveinterval")) keywords.add("serveraliveinterval");
  else keywords.delete("serveraliveinterval");

  const settings = new Settings(alias, account.name);
  const moved = (path: string): string =>
    path.startsWith(`${account.sshHome}/`) && !mentions(account.sshHome)
      ? account.home + path.slice(account.sshHome.length)
      : path;
  for (const keyword of keywords) {
    let values = report.get(keyword);
    if (!values || SPENT.includes(keyword)) continue;
    if (keyword.endsWith("knownhostsfile")) {
      // One line holds all the files, with nothing to tell a space in a name from one between two.
      values = values.flatMap((line) => line.split(/ (?=[/~])/));
      if (values.some((path) => path.includes(" "))) settings.opaque = keyword;
    }
    // It leaves out a true "none". This one is a host's name, from "none # a comment".
    if (keyword === "proxyjump" && /^none$/i.test(values[0] ?? "")) settings.opaque = keyword;
    if (keyword === "userknownhostsfile" || keyword === "identityagent") values = values.map(moved);
    settings.values.set(
      keyword,
      EXPANDED.includes(keyword) ? values.map((value) => value.replaceAll("%", "%%")) : values,
    );
  }
  for (let keyword = findOpaque(settings, "ssh's"); keyword; keyword = findOpaque(settings, "ssh's")) {
    settings.values.delete(keyword);
    settings.opaque = keyword;
  }
  return settings;
}
