// From what the user gave to the one command that every rank gets.
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { buildEnvironment, rankVariables } from "../process/environment.js";
import type { Command } from "../process/seam.js";
import { callerDirectory, callerEnvironment } from "./caller.js";
import type { ExecOptions } from "./options.js";
import type { Plan } from "./plan.js";

/** As sshd would. bash reads ~/.bashrc for a command only where it takes itself for the login's first shell. */
const OWN_SHELL = ["/bin/sh", "-c", 'unset SHLVL; exec "${SHELL:-/bin/sh}" -c "$1"', "sh"];

/** What a login would set, for the ranks that have none. */
const AS_LOGIN = /^(HOME|USER|LOGNAME|SHELL|PATH)$/;

export function readWords(
  argv: string | readonly string[],
  { shell, login, script }: ExecOptions,
): readonly string[] {
  if (typeof argv === "string" && !shell && !login)
    throw invalid("a command is an array of one or more strings; a single string needs { shell: true }");
  const words = typeof argv === "string" ? [argv] : argv;
  const isWord = (word: unknown): boolean => typeof word === "string" && !word.includes("\0");
  if (!Array.isArray(words) || (words.length === 0 && script === undefined) || !words.every(isWord))
    throw invalid("a command is an array of one or more strings, without NUL characters");
  if (script !== undefined && shell) throw invalid("script and shell cannot be used together");
  return words;
}

/** With the shell, if any, that is to read the words. */
export function withShell(
  words: readonly string[],
  { shell, login, script, withImp }: ExecOptions,
): readonly string[] {
  if (shell) return ["/bin/sh", "-c", "--", words.join(" ")];
  return login && script === undefined && !withImp ? [...OWN_SHELL, words.join(" ")] : words;
}

/** All of a command but its words. */
export function surroundings(options: ExecOptions, overSsh: boolean): Omit<Command, "argv"> {
  const { env = [], login, cwd = login ? "~" : undefined, outlive, tty } = options;
  const rules = Array.isArray(env)
    ? env
    : Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : [`${name}=${value}`]));
  const { env: chosen, named, extendPath } = buildEnvironment(callerEnvironment(), rules, overSsh);
  const travels = ([name]: [string, string]): boolean =>
    named.includes(name) || (!overSsh && AS_LOGIN.test(name));
  return {
    env: login ? Object.fromEntries(Object.entries(chosen).filter(travels)) : chosen,
    named,
    extendPath,
    ...chooseDirectory(cwd, overSsh),
    outlive,
    tty: tty ? { mode: "lines", rows: 24, columns: 80 } : undefined,
  };
}

function chooseDirectory(cwd: string | undefined, overSsh: boolean): Pick<Command, "cwd" | "cwdRequired"> {
  if (cwd === undefined) return { cwd: callerDirectory() ?? "/tmp", cwdRequired: false };
  if (cwd === "none" || (cwd === "~" && overSsh)) return { cwd: undefined, cwdRequired: false };
  if (cwd === "" || cwd.includes("\0")) throw invalid(`${quoted(cwd)} is not a directory`);
  // Only SSH hosts have homes of their own.
  if (/^~($|\/)/.test(cwd)) return { cwd: join(overSsh ? "." : homedir(), cwd.slice(1)), cwdRequired: true };
  const base = isAbsolute(cwd) ? "" : callerDirectory();
  if (base === undefined)
    throw new CodedError("ENOENT", `the current directory is gone, so ${quoted(cwd)} means nothing`);
  return { cwd: base ? `${base.replace(/\/$/, "")}/${cwd}` : cwd, cwdRequired: true };
}

export function commandFor({ command, instance: { inventory } }: Plan, rank: number): Command {
  return { ...command, rankEnv: rankVariables(rank, inventory.size, inventory.label(rank)) };
}
