import { invalid } from "./errors.js";
import { quoted } from "./text.js";

/** A misspelt option would otherwise be passed over without a word. */
export function checkNames(caller: string, options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw invalid(`${caller} has no option ${quoted(unknown)}; it has ${known.join(", ")}`);
}
