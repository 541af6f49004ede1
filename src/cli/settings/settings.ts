// A site's and a user's settings, as options that lie under those of the command line.
import type { Given } from "../options/arguments.js";
import { longName, optionsOf, type ProgramDefinition } from "../options/definition.js";
import { isTyped } from "../slips/typed.js";
import { readSettings, undoing } from "./read.js";

/** Options that answer one question, so that a choice of one is a choice against the others. */
const RIVALS = [
  ["yes", "strict"],
  ["verbose", "quiet"],
  ["fail-fast", "max-failures"],
  ["label-io", "label-host", "gather", "diff", "json", "outdir"],
];

/** Whoever asks for one of these does not want a `yes` further down to undo it. */
const GUARDS = ["protect", "confirm-above"];

/** What `-o` may say in another way. */
const KEYWORDS: Record<string, RegExp> = {
  user: /^\s*user\b/i,
  jump: /^\s*proxy(jump|command)\b/i,
  "connect-timeout": /^\s*connecttimeout\b/i,
};

/** Those of the files' options that `given` leaves room for. Of `paths`, the first wins. */
export function settingsFor(
  program: ProgramDefinition,
  given: readonly Given[],
  paths: readonly string[],
): Given[] {
  const files = paths.map(readSettings);
  const typed = files.some(({ terminal }) => terminal.size > 0) && isTyped();
  const layers = [
    undoing(given.flatMap(([name, key]) => (name === "no-setting" ? key : []))),
    ...files.flatMap(({ general, terminal }) => (typed ? [terminal, general] : [general])),
  ];
  const options = new Map(optionsOf(program).map((option) => [longName(option), option]));
  const conflicts = (one: string, other: string): boolean =>
    options.get(one)?.conflicts?.includes(other) === true;
  const yields = (name: string, [other, value]: Given): boolean =>
    conflicts(name, other) ||
    conflicts(other, name) ||
    (other === "ssh-option" && KEYWORDS[name]?.test(value) === true) ||
    (name === "yes" && GUARDS.includes(other)) ||
    RIVALS.some((rivals) => rivals.includes(name) && rivals.includes(other));

  const settled = new Set(given.map(([name]) => name));
  const chosen: Given[] = [];
  // ssh takes the first value of each keyword, so these add up, and the rules of a site stay beside `-o Port=2222`.
  const addingUp = new Set(["ssh-option"]);
  for (const layer of layers) {
    const above = [...given, ...chosen];
    for (const [name, values] of layer) {
      const isOpen = addingUp.has(name) || !settled.has(name);
      if (options.has(name) && isOpen && !above.some((other) => yields(name, other)))
        chosen.push(...values.map((value): Given => [name, value]));
      settled.add(name);
      if (values.length === 0) addingUp.delete(name);
    }
  }
  return chosen;
}
