import { isatty } from "node:tty";
import { invalid } from "../../base/errors.js";
import { reporterOf } from "../../connect/options.js";
import { foldHostlist } from "../../hosts/fold.js";
import { formatHost, type Host, withoutGendersUser } from "../../hosts/host.js";
import { Evaluation } from "../../hosts/language/evaluate.js";
import { isHostlist, STDIN } from "../../hosts/language/parse.js";
import { foldSorted, sortNames } from "../../hosts/sorted.js";
import { checkSpelledOut } from "../../hosts/tally.js";
import { readText } from "../../hosts/text.js";
import { siteFor } from "../../site/inventory.js";
import type { Site } from "../../site/site.js";
import { hostfileIn, hostsOptions } from "../find-hosts.js";
import type { Logger } from "../logger.js";
import { FLUX_HOSTS, type HostsArguments } from "../options/flux-hosts.js";
import { withArguments } from "../options/general.js";

export function fluxHosts(argv: string[], logger: Logger): Promise<number> {
  return withArguments(FLUX_HOSTS, argv, logger, run);
}

async function run(args: HostsArguments, logger: Logger): Promise<number> {
  const listing = Boolean(args.list || args.listAll);
  const expressions = expressionsIn(args, listing);
  const reporter = reporterOf(hostsOptions(args, logger));
  const { hostfileFormat } = args;
  const site = siteFor(expressions, { ...reporter, hostfile: hostfileIn(args), hostfileFormat });
  const evaluation = new Evaluation(reporter.warn);
  // A hosts file that was named has to be there, whether or not a group is asked for.
  const file = args.hostfile ? (await site.hostsFile()).inventory : undefined;
  const set = await evaluation.run(expressions, site);
  if (file && expressions.length === 0) set.add({ hosts: file.hosts, once: false, origin: "the hosts file" });
  for (const text of (args.exclude ?? []).flatMap(splitExpressions)) {
    const { hosts: unwanted } = await evaluation.run([text], site);
    set.remove({ hosts: unwanted, once: true, origin: isHostlist(text) ? "" : "-x" });
  }
  const { hosts } = set;
  if (listing) {
    const { listGroups } = await import("./groups.js");
    const among = expressions.length > 0 ? hosts : undefined;
    const groups = await listGroups(site, args.listAll ?? false, among, logger);
    if (groups.length === 0 && !among && isatty(1))
      logger.warn(
        "no groups were found; they can be listed in ~/.config/flux-exec/hosts or /etc/flux-exec/hosts",
      );
    return logger.printLines(groups);
  }
  return logger.printLines([format(namesOf(hosts, site), args)]);
}

function expressionsIn(args: HostsArguments, listing: boolean): string[] {
  const { operands } = args;
  const implied = operands.length === 0 && !listing && !args.all && !args.hostfile;
  if (implied && isatty(0))
    throw invalid(`no hosts were given\nUsage: flux-hosts ${FLUX_HOSTS.usage}; see --help`);
  const texts = (implied ? ["-"] : operands).map((text) =>
    text === "-" ? readText(STDIN).replace(/#.*/g, "") : text,
  );
  return [...(args.all ? ["@*"] : []), ...texts.flatMap(splitExpressions)];
}

/** Each word is an expression of its own. Those with no operators can be read as one, which is much quicker. */
function splitExpressions(text: string): string[] {
  checkSpelledOut(text, false);
  return /[!&^[]/.test(text) ? text.split(/\s+/).filter(Boolean) : [text.replace(/\s+/g, ",")];
}

/** What a hosts file says about users and ports is no part of a name, unless two of its hosts differ only in that. */
function namesOf(hosts: readonly Host[], { read }: Site): string[] {
  const labels = new Map<Host | string, string>();
  for (const file of [...read.files, ...(read.hostfile ? [read.hostfile] : [])])
    for (const [rank, host] of file.hosts.entries())
      labels.set(host, file.label(rank)).set(formatHost(host), file.label(rank));
  // A host that has gained an altname is a copy of the file's.
  const labelOf = (host: Host): string | undefined =>
    labels.get(host) ?? (host.altname && labels.get(formatHost(host)));
  return hosts.map((host) => (labels.size > 0 && labelOf(host)) || formatHost(withoutGendersUser(host)));
}

function format(names: string[], args: HostsArguments): string {
  const ordered = args.keepOrder;
  if (args.count) return String(ordered ? names.length : sortNames(names).length);
  if (!args.expand) return ordered ? foldHostlist(names) : foldSorted(names);
  const separator = (args.separator ?? " ").replaceAll("\\n", "\n").replaceAll("\\t", "\t");
  return (ordered ? names : sortNames(names)).join(separator);
}
