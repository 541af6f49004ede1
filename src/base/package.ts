import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A file of this package. Every module that calls this, bundled or not, lies two folders below its root. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

export function packageVersion(): string {
  return JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version;
}

/** In a .deb, an .rpm or a tarball, each program is a Node with its script built in. */
export function bringsOwnNode(): boolean {
  return process.execPath.startsWith(packageFile("bin/"));
}

/** The program and arguments that start another flux-start. */
export function fluxStartWith(args: readonly string[]): [program: string, args: string[]] {
  const path = packageFile("bin/flux-start");
  return bringsOwnNode() ? [path, [...args]] : [process.execPath, ["--", path, ...args]];
}
