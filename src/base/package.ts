import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A file of this package. Every module that calls this, bundled or not, lies two folders below its root. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

export function packageVersion(): string {
  return JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version;
}
