/** A quoted stretch, an escape, or one character. A quote with no partner is an ordinary character. */
const PIECE = /"(?:[^"\\]|\\.)*"|'[^']*'|\\\W|./gs;

/**
 * Splits at spaces outside quotes, as a shell does. A backslash before a letter stays, for `CORP\ann`.
 * With `comments`, a `#` ends the line, except in the value of a `NAME=VALUE`.
 */
export function splitWords(line: string, comments: boolean): string[] {
  if (!/["'\\#]/.test(line)) return line.split(/\s+/).filter(Boolean);
  const words: string[] = [];
  let word: string | undefined;
  for (const [piece] of line.matchAll(PIECE)) {
    if (piece === "#" && comments && !word?.includes("=")) break;
    if (/^\s$/.test(piece)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else word = (word ?? "") + unquote(piece);
  }
  return word === undefined ? words : [...words, word];
}

/** Spreadsheets end lines with commas. */
export function dropLastCommas(words: string[]): string[] {
  while (words.at(-1)?.endsWith(",")) {
    const rest = words.pop()?.replace(/(?<!,),+$/, "");
    if (rest) words.push(rest);
  }
  return words;
}

function unquote(piece: string): string {
  if (piece.length === 1) return piece;
  if (piece[0] === "\\") return piece.slice(1);
  return piece[0] === "'" ? piece.slice(1, -1) : piece.slice(1, -1).replace(/\\(["\\])/g, "$1");
}
