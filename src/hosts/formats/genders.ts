// A hostlist, and then its attributes with commas between. Each attribute is a group, with and without its value.
import { basename } from "node:path";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { expandHostlist } from "../expand.js";
import { checkHostName } from "../host.js";
import type { Fit, Format, HostsFile } from "./format.js";
import { fitRows, readRows } from "./rows.js";

function isRow([hosts = "", attributes, ...more]: string[]): boolean {
  if (more.length > 0 || !/^\w[\w.,+[\]-]*$/.test(hosts) || hosts.endsWith(",")) return false;
  return attributes?.split(",").every((attribute) => /^[^=[\]]+(=.*)?$/.test(attribute)) ?? true;
}

/** Several attributes on a line, or one that stands beside several hostlists. */
function fits(file: HostsFile): Fit {
  const seen = new Set<string>();
  return fitRows(file, isRow, ([hosts = "", attributes]) => {
    if (attributes === undefined) return false;
    return attributes.includes(",") || (/[[,]/.test(hosts) && seen.size === seen.add(attributes).size);
  });
}

export const genders: Format = {
  claims: (file) => /^genders(\.|$)|\.genders$/.test(basename(file.path)) && fits(file) !== undefined,
  fits,

  read: (file) =>
    readRows(file, (words, roster, line) => {
      if (!isRow(words))
        throw invalid(`${quoted(line.text)} is not a hostlist and its attributes, with no space among those`);
      const [hosts = "", attributes] = words;
      const groups = (attributes?.split(",") ?? []).flatMap((attribute) => [
        ...new Set([attribute.replace(/=.*/, ""), attribute]),
      ]);
      for (const name of expandHostlist(hosts, "site")) {
        const own = attributes?.includes("%") ? groups.map((group) => substitute(group, name)) : groups;
        roster.add({ name: checkHostName(name) }, own);
      }
    }),
};

/** In a value, `%n` is the host. */
function substitute(group: string, host: string): string {
  return group.replace(/(?<==.*)%([n%])/g, (_, letter) => (letter === "n" ? host : "%"));
}
