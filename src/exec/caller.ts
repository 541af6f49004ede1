import { readFileSync, realpathSync, statSync } from "node:fs";
import { decodeBytes } from "../base/bytes.js";

// Node turns bytes that are not UTF-8 into U+FFFD. Linux still has the originals.
const DAMAGED = "\ufffd";

function readOriginals(name: string): string[] {
  try {
    return decodeBytes(readFileSync(`/proc/self/${name}`))
      .split("\0")
      .slice(0, -1);
  } catch {
    return [];
  }
}

/** This program's arguments, byte for byte. */
export function callerArguments(): string[] {
  const args = process.argv.slice(2);
  const originals = args.some((arg) => arg.includes(DAMAGED)) ? readOriginals("cmdline") : [];
  return originals.length > args.length ? originals.slice(-args.length) : args;
}

export function callerEnvironment(): Record<string, string | undefined> {
  const env = { ...process.env };
  if (!Object.values(env).some((value) => value?.includes(DAMAGED))) return env;
  for (const pair of readOriginals("environ")) {
    const [name = "", value] = pair.split(/=(.*)/s);
    if (env[name]?.includes(DAMAGED)) env[name] = value;
  }
  return env;
}

/** As the shell spells it: behind a symbolic link or an automounter, the real path may exist only here. */
export function callerDirectory(): string | undefined {
  const { PWD } = process.env;
  try {
    const here = statSync(".");
    const named = PWD?.startsWith("/") ? statSync(PWD, { throwIfNoEntry: false }) : undefined;
    return named?.ino === here.ino && named.dev === here.dev
      ? PWD
      : decodeBytes(realpathSync.native(".", "buffer"));
  } catch {
    return PWD;
  }
}
