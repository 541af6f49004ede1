import { CodedError } from "../base/errors.js";
import { EXTENSION, type WireCommand } from "../flux/rexec.js";
import { buildEnvironment, rankVariables } from "../process/environment.js";
import { impIn } from "../process/internal.js";
import type { Command, Instance, Tty, WindowSize } from "../process/seam.js";
import type { Peer } from "./peer.js";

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
  const { cwd, label, cmdline, env, opts, channels = [], msgchan = [], msgchans = [] } = object(value, "cmd");
  if (!Array.isArray(cmdline) || cmdline.length === 0) throw badField("cmdline");
  if (label === "") throw badField("label");
  // RFC 42 has the plural, and Flux sends the singular.
  if ([channels, msgchan, msgchans].some((list) => !Array.isArray(list) || list.length > 0)) {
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

/** A run's environment is the same for every rank, so our own client sends it once. */
export function environmentOf({ env, opts }: WireCommand, peer: Peer): WireCommand["env"] {
  const [keep, kept] = [opts[EXTENSION.keepEnv], opts[EXTENSION.keptEnv]];
  if (keep !== undefined) peer.keptEnv = { number: keep, env };
  if (kept === undefined) return env;
  if (peer.keptEnv?.number !== kept) throw badField("env");
  return peer.keptEnv.env;
}

export function readWindowSize(rows: unknown, columns: unknown): WindowSize {
  // The kernel keeps 16 bits of each.
  return { rows: integer(rows, "rows") & 0xffff, columns: integer(columns, "columns") & 0xffff };
}

function readTty(option: string | undefined): Tty | undefined {
  if (option === undefined) return undefined;
  const [mode, rows, columns] = option.split(" ");
  if (mode !== "keys" && mode !== "lines" && mode !== "controlling") throw badField(EXTENSION.tty);
  return { mode, ...readWindowSize(Number(rows), Number(columns)) };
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
    env: chosen.env,
    rankEnv: rankVariables(rank, inventory.size, inventory.label(rank)),
    extendPath: chosen.extendPath,
    cwd,
    cwdRequired: opts[EXTENSION.cwdRequired] === "true",
    imp: opts[EXTENSION.imp] ?? impIn(cmdline),
    named: opts[EXTENSION.named]?.split(" "),
    noInput: opts[EXTENSION.noInput] === "true",
    outlive: opts[EXTENSION.outlive] === "true",
    tty: readTty(opts[EXTENSION.tty]),
  };
}
