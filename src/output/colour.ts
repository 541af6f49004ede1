const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export type Paint = (style: keyof typeof CODES, text: string) => string;

export function painter(isTerminal: boolean): Paint {
  const wanted = isTerminal && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  return wanted ? (style, text) => `\x1b[${CODES[style]}m${text}\x1b[0m` : (_style, text) => text;
}
