// One file of settings, as the options that it stands for.
import { statSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, resolve } from "node:path";
import { causeOf, invalid } from "../../base/errors.js";
import { readBounded } from "../../base/files.js";
import { quoted } from "../../base/text.js";
import { failureLimit } from "../../exec/planner.js";
import { checkUser } from "../../hosts/host.js";
import { decodeText } from "../../hosts/text.js";
import { parseToml } from "../../hosts/toml.js";
import { checkJumps } from "../../ssh/config/jumps.js";
import { Unsure } from "../../ssh/config/settings.js";
import { readOption } from "../../ssh/config/sources.js";
import { longName, type OptionDefinition, optionsOf, takesValue } from "../options/definition.js";
import { FLUX_EXEC } from "../options/flux-exec.js";

/** By long name. A switch that is on has one empty value, and an option that is turned off has none. */
export type Layer = ReadonlyMap<string, readonly string[]>;

const FOR_ALL = [
  ...["user", "identity", "ssh-config", "ssh-option", "jump", "transport", "ask-pass", "connect-timeout"],
  ...["fanout", "timeout", "fail-fast", "max-failures", "persist", "workers", "helper"],
  ...["yes", "strict", "protect", "confirm-above", "audit", "journal"],
];

/** These change what a command means or what is printed, which would break a script. */
const FOR_TERMINAL = [
  "label-host",
  "label-io",
  "gather",
  "login",
  "noinput",
  "dir",
  "env",
  "verbose",
  "quiet",
];

/** A run would refuse these values too, but without naming the file. */
const CHECKS: Record<string, (text: string) => unknown> = {
  user: checkUser,
  jump: checkJumps,
  "max-failures": (text) => failureLimit({ maxFailures: text as `${number}%` }, 1),
  "ssh-option": (text) => {
    try {
      readOption(text);
    } catch (error) {
      if (!(error instanceof Unsure)) throw error;
    }
  },
};

const OPTIONS = new Map(optionsOf(FLUX_EXEC).map((option) => [longName(option), option]));

/** Throws for anything in it that is wrong, even if this run would not use it. */
export function readSettings(path: string): { general: Layer; terminal: Layer } {
  const bytes = readBounded(path, "file of settings");
  const { uid, mode } = statSync(path);
  if (uid !== 0 && uid !== process.getuid?.())
    throw invalid(
      `${path}: it is another user's, who could choose what you run; --no-config reads no settings`,
    );
  if (mode & 0o022) throw invalid(`${path}: others can write to it; mend that with chmod go-w`);
  const text = decodeText(bytes, path);
  // The file that a package installs has only comments, and must not slow every run.
  const { terminal = {}, ...general } = /^[ \t]*[^#\s]/m.test(text) ? parseToml(text, path) : {};
  if (typeof terminal !== "object" || terminal === null || Array.isArray(terminal))
    throw invalid(`${path}: terminal must be a table, written as [terminal]`);
  return {
    general: readTable(path, general, FOR_ALL),
    terminal: readTable(path, terminal, [...FOR_ALL, ...FOR_TERMINAL]),
  };
}

/** As a file in which these keys are `false`. */
export function undoing(keys: readonly string[]): Layer {
  const table = Object.fromEntries(keys.map((key) => [key, false]));
  return readTable("--no-setting", table, [...FOR_ALL, ...FOR_TERMINAL]);
}

function readTable(path: string, table: object, known: readonly string[]): Layer {
  const read = ([key, value]: [string, unknown]): [string, string[]] => {
    if (FOR_TERMINAL.includes(key) && !known.includes(key))
      throw invalid(`${path}: ${key} could break a script, so it goes under [terminal]`);
    if (!known.includes(key))
      throw invalid(`${path}: ${quoted(key)} is not a setting; those are ${known.join(", ")}`);
    try {
      return [key, readValues(OPTIONS.get(key) as OptionDefinition, value, path)];
    } catch (error) {
      throw invalid(`${path}: ${key}: ${causeOf(error)}`);
    }
  };
  return new Map(Object.entries(table).map(read));
}

function readValues(option: OptionDefinition, value: unknown, path: string): string[] {
  if (value === false) return [];
  if (!takesValue(option)) {
    if (value !== true) throw invalid("it must be true or false");
    return [""];
  }
  return (option.repeats && Array.isArray(value) ? value : [value]).map((one) => {
    const text = typeof one === "string" || typeof one === "number" ? String(one) : "";
    if (text === "" || text.includes("\0"))
      throw invalid(`it must be a text or a number${option.repeats ? ", a list of those," : ""} or false`);
    if (option.choices?.includes(text) === false)
      throw invalid(`${quoted(text)} is not one of ${option.choices.join(", ")}`);
    option.parse?.(text);
    CHECKS[longName(option)]?.(text);
    const isPath = option.completes === "file" && text !== "none";
    return isPath ? resolve(dirname(path), text.replace(/^~(?=\/)/, homedir)) : text;
  });
}
