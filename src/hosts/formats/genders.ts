// A hostlist, and then its attributes with commas between. Each attribute is a group, with and without its value.
import { basename } from "node:path";
import { causeOf } from "../../base/errors.js";
import { expandHostlist } from "../expand.js";
import { checkHostName, checkUser, type Host, withAltname } from "../host.js";
import { Inventory } from "../inventory.js";
import { sharingAltnames } from "../match.js";
import { badLine, type Fit, type Format, type HostsFile } from "./format.js";
import { fitRows, readRows } from "./rows.js";

function isRow([hosts = "", attributes, ...more]: string[]): boolean {
  if (more.length > 0 || !/^,*\w[\w.,+[\]-]*$/.test(hosts)) return false;
  return attributes?.split(",").every((attribute) => /^[^=]/.test(attribute)) ?? true;
}

/** genders takes spare commas, and brackets in an attribute's name. In any other file those are more likely hosts. */
function looksLikeRow(words: string[]): boolean {
  const [hosts = "", attributes = ""] = words;
  return isRow(words) && !/^,|,$/.test(hosts) && !/(^|,)[^=,]*[[\]]/.test(attributes);
}

/** Several attributes on a line, or one that stands beside several hostlists. */
function fits(file: HostsFile): Fit {
  const seen = new Set<string>();
  return fitRows(file, looksLikeRow, ([hosts = "", attributes]) => {
    if (attributes === undefined) return false;
    return attributes.includes(",") || (/[[,]/.test(hosts) && seen.size === seen.add(attributes).size);
  });
}

export const genders: Format = {
  claims: (file) =>
    /^genders(\.|$)|\.genders$/.test(basename(file.path)) && fitRows(file, isRow, () => true) !== undefined,
  fits,

  read: (file) => {
    const inventory = readRows(file, (words, roster, line) => {
      if (!isRow(words))
        throw badLine(line, "is not a hostlist and its attributes, with no space among those");
      const [hosts = "", attributes] = words;
      const groups = (attributes?.split(",") ?? []).flatMap((attribute) => [
        ...new Set([attribute.replace(/=.*/, ""), attribute]),
      ]);
      for (const name of expandHostlist(hosts, "site")) {
        const own = attributes?.includes("%") ? groups.map((group) => substitute(group, name)) : groups;
        const rank = roster.add({ name: checkHostName(name) }, own);
        for (const attribute of own) roster.hosts[rank] = apply(attribute, roster.hosts[rank] as Host, file);
      }
    });
    const shared = sharingAltnames(inventory.hosts);
    const hosts = inventory.hosts.map((host) =>
      shared.has(host) ? { ...host, altnameIsShared: true } : host,
    );
    return new Inventory(hosts, inventory.groups);
  },
};

/** pdsh gives two attributes a meaning. Of `pdsh_rcmd_type=USER@TYPE`, only the user is of use over SSH. */
function apply(attribute: string, host: Host, { path }: HostsFile): Host {
  if (attribute.startsWith("altname=")) return withAltname(host, attribute.slice("altname=".length));
  const user = /^pdsh_rcmd_type=(.+)@/.exec(attribute)?.[1];
  if (user === undefined) return host;
  try {
    return { ...host, user: checkUser(user), gendersUser: user };
  } catch (error) {
    return { ...host, gendersUser: user, refusal: `${path}: pdsh_rcmd_type: ${causeOf(error)}` };
  }
}

/** In a value, `%n` is the host. */
function substitute(group: string, host: string): string {
  return group.replace(/(?<==.*)%([n%])/g, (_, letter) => (letter === "n" ? host : "%"));
}
