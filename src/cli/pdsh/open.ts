// From pdsh's arguments to those of flux-exec, so that a site's settings, guards and records hold for the stand-ins too.
import { invalid } from "../../base/errors.js";
import { whoRuns } from "../../base/who.js";
import { splitTerms } from "../../hosts/expand.js";
import type { Host } from "../../hosts/host.js";
import { Inventory } from "../../hosts/inventory.js";
import { type Context, withInstance } from "../connect.js";
import type { Logger } from "../logger.js";
import { type ExecArguments, FLUX_EXEC } from "../options/flux-exec.js";
import { withArguments } from "../options/general.js";
import type { PdshArguments } from "./arguments.js";
import type { Target } from "./groups.js";
import { asSshHost } from "./ssh.js";

const NO_LIMIT = "24d";

export function withTargets(
  args: PdshArguments,
  targets: readonly Target[],
  logger: Logger,
  use: (context: Context<ExecArguments>) => Promise<number>,
): Promise<number> {
  const types = args.name === "pdsh" ? ["ssh", "exec"] : ["ssh"];
  const refused = targets.find(({ type = "" }) => !types.includes(type));
  if (refused) throw invalid(`the rcmd module "${refused.type}" is not supported; use ${types.join(" or ")}`);
  if (args.fanout === 0) throw invalid("the fanout must be 1 or more");
  // The settings may have the user that `%u` stands for.
  return withArguments(FLUX_EXEC, [], logger, ({ user = whoRuns().user }) => {
    const hosts = targets.map((target, rank): Host => {
      const host = target.type === "ssh" ? asSshHost(target, rank, user) : { name: target.name };
      return target.other ? { ...host, altname: target.other, altnameIsShared: true } : host;
    });
    const { argv, inventory } = translate(args, targets, hosts);
    return withArguments(FLUX_EXEC, argv, logger, (ours) => withInstance(ours, logger, use, inventory));
  });
}

function translate(
  args: PdshArguments,
  targets: readonly Target[],
  hosts: readonly Host[],
): { argv: string[]; inventory: Inventory } {
  // As options of the command line, these win over the settings.
  const kinds = new Set(
    hosts.flatMap(({ ssh }, rank) => (targets[rank]?.type === "ssh" ? [JSON.stringify(ssh)] : [])),
  );
  const shared = kinds.size === 1 ? hosts.find(({ ssh }) => ssh)?.ssh : undefined;
  const { fanout, connectTimeout, timeout, user, operands } = args;
  const argv = [
    `--fanout=${fanout}`,
    ...(connectTimeout === undefined ? [] : [`--connect-timeout=${connectTimeout || NO_LIMIT}`]),
    ...(timeout === undefined ? [] : [timeout > 0 ? `--timeout=${timeout}` : "--no-setting=timeout"]),
    ...(user && hosts.some((host) => host.user === user) ? [`--user=${user}`] : []),
    ...(shared?.config === undefined ? [] : [`--ssh-config=${shared.config}`]),
    ...(shared?.options ?? []).map((option) => `--ssh-option=${option}`),
    ...writtenOut(args).map((name) => `--hosts=${name}`),
    ...(args.name === "pdsh" && operands.length === 0 ? ["--interactive"] : []),
  ];
  const inventory = new Inventory(shared ? hosts.map((host) => ({ ...host, ssh: undefined })) : hosts);
  return { argv, inventory };
}

/** `protect` lets these pass. */
function writtenOut(args: PdshArguments): string[] {
  return args
    .values("w")
    .flatMap(splitTerms)
    .flatMap((term) => /^(?:\w+:)?(?:\w[\w.-]*@)?([a-z][\w.-]*)$/i.exec(term)?.[1] ?? []);
}
