/** Of a hosts file, an expression, or a program's answer. */
export const MAX_TEXT_BYTES = 32 * 1024 * 1024;

const LONGEST_QUOTE = 80;

/** Quotes a fragment of input for a message, with invisible characters spelled out. */
export function quoted(text: string): string {
  const short = text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text;
  return escapeInJson(JSON.stringify(short), /[\p{Cc}\p{Cf}]/gu);
}

/** The same JSON, with whatever `pattern` matches written as `\uXXXX`. */
export function escapeInJson(json: string, pattern: RegExp): string {
  const spell = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return json.replace(pattern, (found) => found.split("").map(spell).join(""));
}

/** Makes text from a host safe on one line of a terminal: no escape sequences, no control characters. */
export function printable(text: string): string {
  // Compiling the patterns below would add 2 ms to every run.
  if (!/[^ -~]/.test(text)) return text.trim();
  return (
    text
      // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what is being removed
      .replace(/\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\))/g, "")
      .replace(/[\t\r\n]+/g, " ")
      .replace(/[\p{Cc}\p{Cf}]/gu, "")
      .trim()
  );
}

export function words(text: string): string[] {
  return text.trim().split(/\s+/);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** One word for a POSIX shell, whatever it holds. */
export function shellQuote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

/** The same, for a person to read: quoted only if it has to be. */
export function shellWord(word: string): string {
  return /^[\w/.,@:-]+$/.test(word) ? word : shellQuote(word);
}

/** The source of a regular expression that matches just this text. */
export function literalSource(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

/** Matches whole strings, with `*` for any run of characters and `?` for one. */
export function globToRegExp(glob: string): RegExp {
  const source = literalSource(glob).replace(/(\\\*)+/g, ".*");
  return new RegExp(`^${source.replaceAll("\\?", ".")}$`, "s");
}
