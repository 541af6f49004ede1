import { invalid } from "./errors.js";
import { quoted } from "./text.js";

const UNITS: Record<string, number> = { ms: 1, "": 1000, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Node's timers fire at once when given more than this. */
export const LONGEST_MS = 2 ** 31 - 1;

/** Reads `10`, `0.5`, `90s`, `5m` or `1h` as milliseconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = ""] = /^(\d+\.?\d*|\.\d+)(ms|s|m|h|d)?$/.exec(text) ?? [];
  if (!amount) throw invalid(`${quoted(text)} is not a duration; write it as 10, 0.5, 90s, 5m or 1h`);
  return checkDuration(Number(amount) * (UNITS[unit] as number), quoted(text));
}

export function checkDuration(milliseconds: number, name: string): number {
  if (milliseconds > 0 && milliseconds <= LONGEST_MS) return milliseconds;
  throw invalid(`${name} must be more than zero and at most 24 days`);
}

/** As `parseDuration` reads it. */
export function formatDuration(milliseconds: number): string {
  const unit = (["h", "m"] as const).find((name) => milliseconds % (UNITS[name] as number) === 0) ?? "s";
  return `${milliseconds / (UNITS[unit] as number)}${unit}`;
}
