import { createHash } from "node:crypto";
import { hostname as localHostname } from "node:os";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import type { Settings } from "./settings.js";

export interface Account {
  readonly name: string;
  readonly uid: number;
  /** What we take ~ for, and what ssh takes it for. */
  readonly home: string;
  readonly sshHome: string;
}

export interface TokenValues {
  readonly account: Account;
  readonly alias: string;
  readonly hostname: string;
  readonly port: number;
  readonly user: string;
  readonly keyAlias: string | undefined;
}

const TOKENS: Record<string, (values: TokenValues) => string | number> = {
  "%": () => "%",
  C: ({ hostname, port, user }) =>
    createHash("sha1").update(`${localHostname()}${hostname}${port}${user}`).digest("hex"),
  d: ({ account }) => account.home,
  h: ({ hostname }) => hostname,
  i: ({ account }) => account.uid,
  k: ({ keyAlias, alias }) => keyAlias ?? alias,
  L: () => localHostname().replace(/\..*/, ""),
  l: () => localHostname(),
  n: ({ alias }) => alias,
  p: ({ port }) => port,
  r: ({ user }) => user,
  u: ({ account }) => account.name,
};

export function tokenValues(settings: Settings, account: Account): TokenValues {
  return {
    account,
    alias: settings.alias,
    hostname: settings.hostname,
    port: Number(settings.first("port")) || 22,
    user: settings.user,
    keyAlias: settings.first("hostkeyalias")?.toLowerCase(),
  };
}

export function expandTokens(text: string, values: TokenValues): string {
  return text.replace(/%(.?)/gs, (token, letter: string) => {
    const expand = TOKENS[letter];
    if (!expand) throw invalid(`ssh_config: ${quoted(token)} in ${quoted(text)} is not a token`);
    return String(expand(values));
  });
}

/** Paths also take `~` and `${VARIABLE}`. */
export function expandPath(path: string, values: TokenValues): string {
  // As the default paths are, of which each host has nine.
  if (/^(~\/)?[^~%$]*$/.test(path)) return path.startsWith("~") ? values.account.home + path.slice(1) : path;
  const parts = path.replace(/^~(?=\/|$)/, "%d").split(/\$\{(\w+)\}/);
  return parts.map((part, at) => (at % 2 ? variable(part) : expandTokens(part, values))).join("");
}

function variable(name: string): string {
  const value = process.env[name];
  if (value === undefined) throw invalid(`ssh_config uses the variable ${name}, which is not set`);
  return value;
}
