// The command line and the variables of pdsh, pdcp and rpdcp.
import { invalid } from "../../base/errors.js";

export type Name = "pdsh" | "pdcp" | "rpdcp";

/** A letter and its value, which for a switch is empty. */
export type Flag = readonly [letter: string, value: string];

const SWITCHES = { all: "hVqQbdNKLaAiSk", copy: "rp" };
const VALUED = { all: "ltufwxRMgXFjPC", copy: "e" };
const LONGEST_USER = 256;

export interface PdshArguments {
  readonly name: Name;
  readonly flags: readonly Flag[];
  readonly operands: readonly string[];
  readonly user: string | undefined;
  readonly type: string;
  readonly fanout: number;
  /** In seconds. */
  readonly connectTimeout: number | undefined;
  /** In seconds, with 0 for none. */
  readonly timeout: number | undefined;
  has(letter: string): boolean;
  values(letter: string): string[];
}

/** The caller follows this with the usage. */
export class UsageError extends Error {}

export function readArguments(name: Name, argv: readonly string[]): PdshArguments {
  const { flags, operands } = readFlags(name, argv);
  const values = (letter: string): string[] =>
    flags.flatMap(([one, value]) => (one === letter ? [value] : []));
  const setting = (letter: string, variable: string): string | undefined =>
    values(letter).at(-1) ?? (process.env[variable] || undefined);
  const number = (what: string, letter: string, variable: string): number | undefined => {
    const text = setting(letter, variable);
    if (text !== undefined && !/^\s*\+?\d{1,6}$/.test(text))
      throw invalid(`Invalid ${what} \`${text}' passed to -${letter}.`);
    return text === undefined ? undefined : Number(text);
  };
  const user = values("l").at(-1);
  if (user && user.length > LONGEST_USER)
    throw invalid(`Fatal: username '${user}' exceeds max username length (${LONGEST_USER})`);
  return {
    name,
    flags,
    operands,
    user,
    type: setting("R", "PDSH_RCMD_TYPE") ?? "ssh",
    fanout: number("fanout", "f", "FANOUT") ?? 32,
    connectTimeout: number("connect timeout", "t", "PDSH_CONNECT_TIMEOUT"),
    timeout: number("command timeout", "u", "PDSH_COMMAND_TIMEOUT"),
    has: (letter) => values(letter).length > 0,
    values,
  };
}

/** As POSIX's getopt: the first operand ends the options, and a value may start with a dash. */
function readFlags(name: Name, argv: readonly string[]): Pick<PdshArguments, "flags" | "operands"> {
  const among = ({ all, copy }: typeof VALUED, letter: string): boolean =>
    (name === "pdsh" ? all : all + copy).includes(letter);
  const [flags, rest] = [[] as Flag[], [...argv]];
  while (/^-./.test(rest[0] ?? "")) {
    const word = rest.shift() as string;
    if (word === "--") break;
    for (let at = 1; at < word.length; at++) {
      const letter = word[at] as string;
      if (among(SWITCHES, letter)) {
        flags.push([letter, ""]);
        continue;
      }
      if (!among(VALUED, letter)) throw new UsageError(`invalid option -- '${letter}'`);
      const value = word.slice(at + 1) || rest.shift();
      if (value === undefined) throw new UsageError(`option requires an argument -- '${letter}'`);
      flags.push([letter, value]);
      break;
    }
  }
  return { flags, operands: rest };
}

/** Of one host, for `%h`, `%u` and `%n`. */
export interface Tokens {
  readonly h: string;
  readonly u: string;
  readonly n: number;
}

export function substitute(text: string, tokens: Tokens): string {
  return text.replace(/%([hun%])/g, (_, letter: keyof Tokens | "%") =>
    letter === "%" ? "%" : String(tokens[letter]),
  );
}
