import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export function write(path, contents) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents);
}

/** The licence of the program in `folder`, under a heading. */
export function licenceOf(name, folder) {
  const file = readdirSync(folder).find((one) => /^(licen[cs]e|copying)/i.test(one));
  return `== ${name} ==\n\n${readFileSync(join(folder, file), "utf8")}`;
}
