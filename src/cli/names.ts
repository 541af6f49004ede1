import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { atMost, ignore } from "../base/async.js";
import { openInstance } from "../connect/open.js";
import type { Inventory } from "../hosts/inventory.js";
import { Site } from "../site/site.js";
import { findHosts } from "./find-hosts.js";
import type { Logger } from "./logger.js";
import { type Given, toArguments } from "./options/arguments.js";
import { type ConnectArguments, HOSTS } from "./options/common.js";

/** A person is waiting at the prompt, so a slow source is left out. */
const TIMEOUT_MS = 3000;

const HOST_FLAGS = / (?:-[a-zA-Z]*([wg]) ?|--(hosts|group|hostfile|hostfile-format)[ =])(\S+)/g;

/**
 * Names to complete with, from the hosts that a half-typed command line would use. The last word is the one being
 * typed. Nothing is logged in to.
 */
export async function listNames(
  kind: string | undefined,
  typed: readonly string[],
  logger: Logger,
): Promise<string[]> {
  const given = [...typed.join(" ").matchAll(HOST_FLAGS)].map(
    ([, letter, name, value = ""]): Given => [
      name ?? (letter === "w" ? "hosts" : "group"),
      value.replace(/['"\\]/g, "").replace(/^~/, homedir),
    ],
  );
  // Reading stdin would take the person's keys.
  const wanted = given.filter(
    ([name, value]) =>
      (kind === "targets" || name.startsWith("hostfile")) && !/(^|[,!&^])-($|[,!&^])/.test(value),
  );
  const args = toArguments(HOSTS.options, wanted, []);
  const [inventory, ofSite = []] = await Promise.all([
    atMost(TIMEOUT_MS, inventoryOf(args, logger)),
    siteGroups(typed.at(-1) ?? "", args.hostfile ? false : undefined),
  ]);
  const groups = [...new Set([...(inventory ? ["all", ...inventory.groupNames] : []), ...ofSite])];
  if (kind === "groups") return groups;
  const labels = [...(inventory?.labels ?? []), ...(kind === "targets" ? [] : namesKnownToSsh())];
  return [...groups.map((name) => `@${name}`), ...new Set(labels)];
}

async function inventoryOf(args: ConnectArguments, logger: Logger): Promise<Inventory | undefined> {
  logger.quiet = true;
  const { place } = await findHosts(args, logger, true);
  if (typeof place !== "string") return place;
  if (place.startsWith("ssh://")) return undefined;
  const opened = await openInstance(place);
  await opened.close();
  return opened.instance.inventory;
}

/** A source's own groups are asked for only once the word has begun to name that source. */
export async function siteGroups(word: string, hostfile?: false): Promise<string[]> {
  const site = new Site({ warn: ignore, note: ignore, hostfile });
  const begun = /[\w.-]+(?=(:[^,!&^]*)?$)/.exec(word)?.[0];
  const sources = [...((await atMost(TIMEOUT_MS, site.sourceNames())) ?? []), "last"];
  const ofSource = async (name: string): Promise<string[]> =>
    (await (await site.source(name)).list()).map((group) => `${name}:${group}`);
  const lists = [site.list(), ...sources.filter((name) => begun && name.startsWith(begun)).map(ofSource)];
  return (await Promise.all(lists.map((list) => atMost(TIMEOUT_MS, list)))).flatMap((names) => names ?? []);
}

function namesKnownToSsh(): string[] {
  const wordsAfter = (path: string, lead: RegExp): string[] => {
    try {
      return readFileSync(path, "utf8")
        .split("\n")
        .flatMap((line) => (lead.test(line) ? line.replace(lead, "").replace(/#.*/, "").split(/\s+/) : []));
    } catch {
      return [];
    }
  };
  const words = [
    ...wordsAfter(`${homedir()}/.ssh/config`, /^\s*host[\s=]+/i),
    ...wordsAfter("/etc/hosts", /^[\d.]+\s+/),
  ];
  return words.filter((word) => /^\w[\w.-]*$/.test(word));
}
