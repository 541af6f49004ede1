import { causeOf, codeOf } from "../../base/errors.js";
import type { Host } from "../../hosts/host.js";
import { Evaluation } from "../../hosts/language/evaluate.js";
import { HostIndex } from "../../hosts/match.js";
import { type Site, unlessAbsent } from "../../site/site.js";
import type { Logger } from "../logger.js";

/** `@NAME` for each group, or only for those that have one of the hosts `among`. */
export async function listGroups(
  site: Site,
  everySource: boolean,
  among: readonly Host[] | undefined,
  logger: Logger,
): Promise<string[]> {
  const references = (await site.list()).sort();
  for (const name of everySource ? await site.sourceNames() : []) {
    // Few sites have every source, and one that fails should not hide the others.
    const names = await unlessAbsent(
      site.source(name).then((source) => source.list()),
      [],
    ).catch((error) => {
      if (codeOf(error) !== "ENOTSUP") logger.warn(causeOf(error));
      return [];
    });
    for (const group of names.toSorted()) references.push(`${name}:${group}`);
  }
  if (!among) return references.map((reference) => `@${reference}`);
  const index = new HostIndex(among);
  const lines: string[] = [];
  for (const reference of references) {
    const evaluation = new Evaluation((message) => logger.warn(message));
    const hosts = await site.group(reference).then(
      (group) => evaluation.hostsOf(group),
      (error) => (codeOf(error) === "ENOENT" ? [] : Promise.reject(error)),
    );
    if (!index.findAll(hosts).isEmpty()) lines.push(`@${reference}`);
  }
  return lines;
}
