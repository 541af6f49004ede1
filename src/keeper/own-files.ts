// Options that no other process can act on, since a path in them leads to a descriptor of this one.
import { readdirSync, statSync } from "node:fs";
import type { Inventory } from "../hosts/inventory.js";
import type { SshOptions } from "../ssh/options.js";

const OF_THIS_PROCESS = /\/dev\/(fd\/|std|tty)|\/proc\/(self|thread-self)\//;

export function namesOwnFiles(
  { identity = [], sshConfig, sshOptions = [] }: SshOptions,
  { hosts }: Inventory,
): boolean {
  const paths = [...new Set([...identity, sshConfig, ...hosts.map(({ ssh }) => ssh?.config)])].filter(
    (path): path is string => path !== undefined && path !== "/dev/null",
  );
  const options = [...sshOptions, ...hosts.flatMap(({ ssh }) => ssh?.options ?? [])];
  if ([...paths, ...options].some((text) => OF_THIS_PROCESS.test(text))) return true;
  // A link may lead there too.
  const open = paths.length > 0 ? openFiles() : [];
  return paths.some((path) => open.includes(identityOf(path) ?? ""));
}

function openFiles(): (string | undefined)[] {
  try {
    return readdirSync("/dev/fd").map((name) => identityOf(`/dev/fd/${name}`));
  } catch {
    return [];
  }
}

function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path);
    return `${dev} ${ino}`;
  } catch {
    return undefined;
  }
}
