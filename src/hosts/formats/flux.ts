// The `bootstrap.hosts` and `exec.imp` of a Flux configuration.
import { explain, invalid } from "../../base/errors.js";
import { expandHostlist } from "../expand.js";
import { parseHost } from "../host.js";
import { Inventory } from "../inventory.js";
import { parseToml } from "../toml.js";
import type { Format, HostsFile } from "./format.js";
import { Roster } from "./roster.js";

interface FluxConfig {
  bootstrap?: { hosts?: unknown };
  exec?: { imp?: unknown };
}

export const flux: Format = {
  claims: ({ path, text }) =>
    path.endsWith(".toml") ||
    /^[ \t]*(\[\[\s*bootstrap\.hosts|(bootstrap\.)?hosts[ \t]*=[ \t]*\[)/m.test(text),
  read,
};

async function read({ text, path }: HostsFile): Promise<Inventory> {
  const config = parseToml(text, path) as FluxConfig;
  const entries = config.bootstrap?.hosts;
  if (!Array.isArray(entries))
    throw invalid(
      `${path}: there is no hosts array under [bootstrap]; Ansible's TOML needs --hostfile-format=ansible`,
    );
  const imp = config.exec?.imp;
  if (imp !== undefined && typeof imp !== "string") throw invalid(`${path}: exec.imp must be a string`);

  // As in Flux, a host that is named again keeps its first rank.
  const roster = new Roster();
  entries.forEach((entry, at) => {
    const hostlist: unknown = typeof entry === "string" ? entry : entry?.host;
    try {
      if (typeof hostlist !== "string") throw invalid('it needs a host = "NAME"');
      for (const name of expandHostlist(hostlist)) roster.add(parseHost(name), [], name);
    } catch (error) {
      const offset = typeof hostlist === "string" ? text.indexOf(hostlist) : -1;
      const line = offset < 0 ? "" : `:${text.slice(0, offset).split("\n").length}`;
      throw explain(`${path}${line}: entry ${at + 1} of bootstrap.hosts`, error);
    }
  });
  // It can have no groups of its own, so -r and -x go on to those of the default hosts file.
  return new Inventory(roster.hosts, undefined, imp);
}
