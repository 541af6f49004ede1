// The slips that show in the words of a command line.
import { statSync } from "node:fs";
import { basename, normalize } from "node:path";
import { shellWord } from "../../base/text.js";
import type { Inventory } from "../../hosts/inventory.js";
import {
  type OptionDefinition,
  optionsOf,
  type ProgramDefinition,
  spellings,
  takesValue,
} from "../options/definition.js";
import type { ExecArguments } from "../options/flux-exec.js";

const SHELL = /^(.*\/)?(ba|da|k|z)?sh$/;
const WRAPPER = /^(.*\/)?(sudo|doas|env|nice|ionice|timeout|nohup|setsid|stdbuf|time|exec|command|busybox)$/;

/** Our options end at the command, so `-c 'rm x; sync' --dry-run` removes x. */
export function optionAfterScript(args: ExecArguments, program: ProgramDefinition): string | undefined {
  const words = args.operands;
  const isQuoted = (word = ""): boolean => /[\s;&|<>]/.test(word);
  const isOurShell = (args.shell || args.login) && isQuoted(words[0]);
  const shell = programIn(words);
  const flag = SHELL.test(words[shell] ?? "")
    ? words.findIndex((word, at) => at > shell && !/^-(?![a-z]*c$)/.test(word))
    : -1;
  const isOwnShell = /^-[a-z]*c$/.test(words[flag] ?? "");
  if (args.script !== undefined || !(isOurShell || isOwnShell)) return undefined;
  const next = isOurShell ? words.find((word) => !isQuoted(word)) : words[flag + 2];
  if (next === undefined || !isOptionOf(program, next)) return undefined;
  return `${shellWord(next)} comes after the script, so it goes to the hosts' shell and is no option of ours; put options first`;
}

/** Where the program's name is: after any wrappers, with their options, variables, numbers and users. */
function programIn(words: readonly string[]): number {
  if (!WRAPPER.test(words[0] ?? "")) return 0;
  return words.findIndex(
    (word, at) =>
      !WRAPPER.test(word) &&
      !/^(-|\d|\w+=)/.test(word) &&
      !/^(-[A-Za-z]*[ug]|--user|--group)$/.test(words[at - 1] ?? ""),
  );
}

function isOptionOf(program: ProgramDefinition, word: string): boolean {
  const find = (flag: string): OptionDefinition | undefined =>
    optionsOf(program).find((option) => spellings(option).includes(flag));
  if (word.startsWith("--")) return find(word.split("=", 1)[0] as string) !== undefined;
  if (!/^-./.test(word)) return false;
  for (const letter of word.slice(1)) {
    const option = find(`-${letter}`);
    // The rest of the word may be its value.
    if (!option || takesValue(option)) return option !== undefined;
  }
  return true;
}

export function scpDestination(destination: string, inventory: Inventory): string | undefined {
  const [, host, path] = /^(?:[^/:@]+@)?([^/:]+):(.*)$/s.exec(destination) ?? [];
  if (host === undefined || !(/^([/~]|$)/.test(path as string) || inventory.ranksOf(host).length > 0))
    return undefined;
  return `${shellWord(destination)} is taken for a path in the home directory; hosts go in -w, as in -w ${shellWord(host)} SOURCE ${shellWord(path || ".")}`;
}

/** Unlike cp, `flux-copy job /tmp` makes job into /tmp. */
export function mergeIntoShared(
  [source = "", other]: readonly string[],
  destination: string,
): string | undefined {
  const isShared = /^(\/[^/]+|\/(var|usr)\/tmp|\/dev\/shm|\/home\/[^/]+)$/.test(normalize(destination));
  const name = basename(source);
  if (
    other !== undefined ||
    !isShared ||
    /\/\.?$/.test(destination) ||
    /^\.{0,2}$/.test(name) ||
    name === basename(destination)
  )
    return undefined;
  if (!statSync(source, { throwIfNoEntry: false })?.isDirectory()) return undefined;
  const [into, contents] = [`${destination}/`, `${source.replace(/\/+$/, "")}/.`].map(shellWord);
  return `what is in ${shellWord(source)} goes straight into ${shellWord(destination)}; write ${into} to put the directory there, or ${contents} ${into} if you mean this`;
}
