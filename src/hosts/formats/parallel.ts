// GNU parallel's logins: `[@GROUP+GROUP/][CPUS/][ssh OPTIONS] [USER@]HOST`, or `:` for this machine.
import { expandHostlist, splitTerms } from "../expand.js";
import { type Host, parseHost } from "../host.js";
import { badLine, type Format, type HostsFile, type Line } from "./format.js";
import { wordsOf } from "./line.js";
import { readRows } from "./rows.js";
import { SshArguments } from "./ssh-arguments.js";

const PREFIX = /^(?:@([\w.+@-]+)\/)?(?:\d+\/)?/;
const MARK = /^[ \t]*(@[\w.+@-]+\/|\d+\/|:[ \t,]*(#|$)|(\/\S*\/)?ssh[ \t]+-)/m;

export const parallel: Format = {
  claims: ({ text }) => MARK.test(text),

  read: (file) =>
    readRows(file, (_words, roster, line) => {
      const words = wordsOf(line);
      // The comma separates logins, except among the options of an ssh.
      const logins = words.length === 1 ? splitTerms(words[0] as string).map((word) => [word]) : [words];
      for (const [first = "", ...rest] of logins) {
        const [prefix = "", groups] = PREFIX.exec(first) ?? [];
        for (const host of readLogin([first.slice(prefix.length), ...rest], file, line))
          roster.add(host, groups?.replaceAll("@", "").split("+"));
      }
    }),
};

function readLogin([first = "", ...rest]: string[], file: HostsFile, line: Line): Host[] {
  if (first === ":" && rest.length === 0) {
    if (!file.options.formatNamed)
      file.warn('":" is this machine, as localhost over SSH; --hostfile-format=parallel confirms that', line);
    return [{ name: "localhost" }];
  }
  if (rest.length === 0) return expandHostlist(first, "site").map(parseHost);
  const ssh = /(^|\/)ssh$/.test(first) ? new SshArguments().read(rest) : undefined;
  if (ssh?.operands.length !== 1) throw badLine(line, "is not a host, or an ssh command for one");
  return [ssh.applyTo(parseHost(ssh.operands[0] as string))];
}
