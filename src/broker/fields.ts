import { CodedError } from "../base/errors.js";
import { EXTENSION, type WireCommand } from "../flux/rexec.js";
import { buildEnvironment, rankVariables } from "../process/environment.js";
import { impIn } from "../process/helper.js";
import type { Command, Instance } from "../process/seam.js";

function badField(name: string): CodedError {
  return new CodedError("EPROTO", `the request's ${name} is missing or malformed`);
}

export function text(value: unknown, name: string): string {
  if (typeof value === "string" && !value.includes("\0")) return value;
  throw badField(name);
}

export function integer(value: unknown, name: string): number {
  if (Number.isInteger(value)) return value as number;
  throw badField(name);
}

export function object(value: unknown, name: string): Record<string, unknown> {
  if (typeof value === "object" && value !== null && !Array.isArray(value))
    return value as Record<string, unknown>;
  throw badField(name);
}

function texts(value: unknown, name: string): Record<string, string> {
  const fields = object(value ?? {}, name);
  for (const item of Object.values(fields)) text(item, name);
  return fields as Record<string, string>;
}

export function readWireCommand(value: unknown): WireCommand {
  const { cwd, label, cmdline, env, opts, channels = [], msgchan = [] } = object(value, "cmd");
  if (!Array.isArray(cmdline) || cmdline.length === 0) throw badField("cmdline");
  if (label === "") throw badField("label");
  if ([channels, msgchan].some((list) => !Array.isArray(list) || list.length > 0)) {
    throw new CodedError("ENOSYS", "flux-start has no auxiliary channels");
  }
  return {
    cwd: cwd === undefined ? undefined : text(cwd, "cwd"),
    label: label === undefined ? undefined : text(label, "label"),
    cmdline: cmdline.map((word) => text(word, "cmdline")),
    env: texts(env, "env"),
    opts: texts(opts, "opts"),
    channels: [],
    msgchan: [],
  };
}

/** Flux's own clients send their whole environment, so the rules for SSH are applied for them here. */
export function toCommand(
  { cmdline, cwd, env, opts }: WireCommand,
  rank: number,
  instance: Instance,
): Command {
  const { inventory, overSsh } = instance;
  const extend = opts[EXTENSION.extendPath];
  const chosen =
    extend === undefined ? buildEnvironment(env, [], overSsh) : { env, extendPath: extend === "true" };
  return {
    argv: cmdline,
    env: { ...chosen.env, ...rankVariables(rank, inventory.size, inventory.label(rank)) },
    extendPath: chosen.extendPath,
    cwd,
    cwdRequired: opts[EXTENSION.cwdRequired] === "true",
    imp: opts[EXTENSION.imp] ?? impIn(cmdline),
  };
}
