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
  /** Those of the run. A keeper logs in for other processes, and only there is `cwd` set. */
  readonly env: NodeJS.ProcessEnv;
  readonly cwd?: string | undefined;
}

/** A path that leads to the same file from this process as `path` does from the run's. */
export function locate(path: string, { cwd }: Account): string {
  return cwd === undefined || path === "" || path.startsWith("/") ? path : `${cwd}/${path}`;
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
  const { account } = values;
  if (/^~\/[^%$]*$/.test(path)) return account.home + path.slice(1);
  const parts = path.replace(/^~(?=\/|$)/, "%d").split(/\$\{(\w+)\}/);
  const expanded = parts.map((part, at) => (at % 2 ? variable(part, account) : expandTokens(part, values)));
  return locate(expanded.join(""), account);
}

function variable(name: string, { env }: Account): string {
  const value = env[name];
  if (value === undefined) throw invalid(`ssh_config uses the variable ${name}, which is not set`);
  return value;
}
