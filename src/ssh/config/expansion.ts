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

function isPlainPath(path: string, jumps: boolean): boolean {
  const unset = [...path.matchAll(/\$\{([^}]*)\}?/g)].some(
    ([whole, name = ""]) => !/^\$\{\w+\}$/.test(whole) || !(name in process.env),
  );
  // From OpenSSH 9.6 the hash of %C takes in the jump host.
  return !unset && !/^~[^/]/.test(path) && hasOnlyTokens(path, jumps ? "dhikLlnpru" : "CdhikLlnpru");
}

/** The keywords whose values we cannot expand. ssh has expanded some of those that it reports. */
export function findOpaque(settings: Settings, reading: "ours" | "ssh's"): string[] {
  const jumps = !/^none$/i.test(settings.first("proxyjump") ?? "none");
  const literal = (text: string): boolean => !/%|\$\{/.test(text);
  const rules: Record<string, (value: string) => boolean> = {
    ...Object.fromEntries(PATHS.map((keyword) => [keyword, (path: string) => isPlainPath(path, jumps)])),
    globalknownhostsfile: (path) =>
      hasOnlyTokens(path, "") && isPlainPath(path, jumps) && (reading !== "ours" || literal(path)),
    proxycommand: (command) => command !== "-" && hasOnlyTokens(command, "hnpr"),
    proxyjump: (hops) =>
      /^[\w.,:@%+\\[\]-]+$/.test(hops.replaceAll("ssh://", "")) && hasOnlyTokens(hops, "hnpr"),
    // From OpenSSH 10 these take tokens too.
    ...(reading === "ours" ? { user: literal, setenv: literal } : {}),
  };
  return Object.keys(rules).filter(
    (keyword) => !(settings.all(keyword) ?? []).every(rules[keyword] as (value: string) => boolean),
  );
}
