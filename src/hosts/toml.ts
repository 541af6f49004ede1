import { invalid } from "../base/errors.js";

/** The parser is loaded only now, to keep it out of the start-up. */
export function parseToml(text: string, path: string): Record<string, unknown> {
  const { parse, TomlError }: typeof import("smol-toml") = require("smol-toml");
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw invalid(`${path}:${error.line}: ${error.message.split("\n", 1)[0]}`);
  }
}
