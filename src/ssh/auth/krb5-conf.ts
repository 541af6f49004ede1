import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** Files may include each other. */
const MOST_DEPTH = 5;

/** The settings of krb5.conf and what it includes. As in Kerberos, the first value of a name counts. */
export function readKrb5Conf(): Map<string, string> {
  const settings = new Map<string, string>();
  const read = (path: string, depth: number): void => {
    if (depth > MOST_DEPTH) return;
    for (const line of orNone(() => readFileSync(path, "utf8").split("\n"))) {
      const [, folder, included] = /^include(dir)?\s+(.*\S)/.exec(line) ?? [];
      const [, name, value = ""] = /^\s*(\w+)\s*=\s*"?(.*?)"?\s*$/.exec(line) ?? [];
      if (included) for (const file of folder ? filesIn(included) : [included]) read(file, depth + 1);
      else if (name && !settings.has(name)) settings.set(name, value);
    }
  };
  for (const path of (process.env.KRB5_CONFIG ?? "/etc/krb5.conf").split(":")) read(path, 0);
  return settings;
}

function filesIn(folder: string): string[] {
  const names = orNone(() => readdirSync(folder)).filter((name) => /^[\w-]+$|^[^.].*\.conf$/.test(name));
  return names.sort().map((name) => join(folder, name));
}

function orNone(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}
