// Ansible tries each of its readers and prints pages about each, so the end of what it says is seldom the cause.
import { printable } from "../../../base/text.js";

/** `FILE:LINE: why`, where Ansible's stderr shows it. */
export function findCause(stderr: string): string | undefined {
  // Warnings are wrapped at spaces and after hyphens.
  const text = printable(stderr.replace(/(?<=\w-)\n/g, "").replace(/\s+/g, " "));
  const [, why, path, line] =
    /while loading YAML\. (.*?) The error appears to be in '(.*?)': line (\d+)/.exec(text) ?? [];
  if (why) {
    const tab = text.includes("There appears to be a tab");
    return `${path}:${line}: ${tab ? "YAML must be indented with spaces, and this line has a tab" : why}`;
  }
  const warnings = [
    ...text.matchAll(/Failed to parse (.*?) with (\w+) plugin: (.*?)(?= \[WARNING\]| ERROR!|$)/g),
  ];
  // Only a file that is named as YAML is offered to "auto", which passes on one that names no plugin.
  if (warnings[0]?.[2] !== "auto") return undefined;
  const [, file, , reason] = warnings.find((warning) => !warning[3]?.includes("no root 'plugin' key")) ?? [];
  if (!reason) return undefined;
  return `${file}: ${reason.includes("'utf-8' codec") ? "Ansible reads only UTF-8, and this file is not" : reason}`;
}
