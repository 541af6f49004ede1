// Which values we can expand exactly as every version of ssh would.
import type { Settings } from "./settings.js";

const PATHS = [
  "identityfile",
  "certificatefile",
  "userknownhostsfile",
  "controlpath",
  "identityagent",
  "forwardagent",
];

function hasOnlyTokens(text: string, letters: string): boolean {
  return !text.includes("%") || !text.replace(new RegExp(`%[%${letters}]`, "g"), "").includes("%");
}

function isPlainPath(path: string, jumps: boolean, env: NodeJS.ProcessEnv): boolean {
  const unset = [...path.matchAll(/\$\{([^}]*)\}?/g)].some(
    ([whole, name = ""]) => !/^\$\{\w+\}$/.test(whole) || env[name] === undefined,
  );
  // From OpenSSH 9.6 the hash of %C takes in the jump host.
  return !unset && !/^~[^/]/.test(path) && hasOnlyTokens(path, jumps ? "dhikLlnpru" : "CdhikLlnpru");
}

/** The keywords whose values we cannot expand. ssh has expanded some of those that it reports. */
export function findOpaque(settings: Settings, reading: "ours" | "ssh's", env: NodeJS.ProcessEnv): string[] {
  const jumps = !/^none$/i.test(settings.first("proxyjump") ?? "none");
  const isLiteral = (text: string): boolean => reading !== "ours" || !/%|\$\{/.test(text);
  const isClear = (keyword: string, value: string): boolean => {
    if (PATHS.includes(keyword)) return isPlainPath(value, jumps, env);
    if (keyword === "globalknownhostsfile")
      return hasOnlyTokens(value, "") && isPlainPath(value, jumps, env) && isLiteral(value);
    if (keyword === "proxycommand") return value !== "-" && hasOnlyTokens(value, "hnpr");
    if (keyword === "proxyjump")
      return /^[\w.,:@%+\\[\]-]+$/.test(value.replaceAll("ssh://", "")) && hasOnlyTokens(value, "hnpr");
    // From OpenSSH 10 these take tokens too.
    return (keyword !== "user" && keyword !== "setenv") || isLiteral(value);
  };
  const unclear = [...settings.values].filter(
    ([keyword, all]) => !all.every((value) => isClear(keyword, value)),
  );
  return unclear.map(([keyword]) => keyword);
}
