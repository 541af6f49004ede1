// PDSH_SSH_ARGS and PDSH_SSH_ARGS_APPEND, as what they say of a host.
import { explain, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { whoRuns } from "../../base/who.js";
import { SshArguments } from "../../hosts/formats/ssh-arguments.js";
import { checkHostName, checkUser, type Host, parseHost } from "../../hosts/host.js";
import { substitute } from "./arguments.js";
import type { Target } from "./groups.js";

/** pdsh itself splits them at spaces, and forwards no agent unless it is told to. */
export function sshWords(): string[] {
  const { PDSH_SSH_ARGS = "-a", PDSH_SSH_ARGS_APPEND = "" } = process.env;
  return `${PDSH_SSH_ARGS_APPEND} ${PDSH_SSH_ARGS}`
    .split(/\s+/)
    .filter((word) => word !== "" && word !== "-2");
}

export function asSshHost({ name, user }: Target, rank: number, defaultUser: string): Host {
  const host = { name: checkHostName(name) };
  try {
    const words = sshWords().map((word) => substitute(word, { h: name, u: user ?? defaultUser, n: rank }));
    const given = new SshArguments().read(words);
    const [destination, extra] = given.operands;
    if (extra !== undefined) throw invalid(`${quoted(extra)} would be a part of the command`);
    if (destination !== undefined && !sshWords().some((word) => word.includes("%h")))
      throw invalid(`${quoted(destination)} would take the place of every host`);
    const { name: address, user: own } = parseHost(destination ?? name);
    const described = given.applyTo(address === name ? host : { ...host, address });
    return { ...described, user: described.user ?? own ?? (user && checkUser(user)) };
  } catch (error) {
    throw explain(`ssh's arguments for ${name}`, error);
  }
}

/** For flux-exec itself, which does not read these variables. */
export function differenceFromPdsh(host: Host): string | undefined {
  try {
    const { user: localUser } = whoRuns();
    const { user, port } = asSshHost(host, 0, localUser);
    const differences = [
      port !== undefined && port !== (host.port ?? 22) && `port ${port}`,
      user !== undefined && user !== (host.user ?? localUser) && `user ${user}`,
    ].filter(Boolean);
    const variables = ["PDSH_SSH_ARGS", "PDSH_SSH_ARGS_APPEND"]
      .filter((name) => process.env[name])
      .join(" and ");
    return differences.length === 0
      ? undefined
      : `with ${variables}, pdsh would use ${differences.join(" and ")}; only its stand-in in \`flux-exec --compat-dir\` does so here`;
  } catch {
    return undefined;
  }
}
