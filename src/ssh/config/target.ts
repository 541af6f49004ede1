import { LONGEST_MS } from "../../base/duration.js";
import type { Host } from "../../hosts/host.js";
import { CIPHERS, chooseAlgorithms, KEY_EXCHANGES, MACS, SIGNATURES, USER_SIGNATURES } from "./algorithms.js";
import type { Report } from "./ask.js";
import { isOff } from "./keywords.js";
import type { Settings } from "./settings.js";
import { type Account, expandPath, expandTokens, locate, type TokenValues, tokenValues } from "./tokens.js";

const DEFAULT_TIMEOUT_MS = 10_000;

/** With three that go unanswered, a dark link is noticed within 20 s. */
export const KEEPALIVE_SECONDS = 5;

const DEFAULT_KEYS = ["rsa", "ecdsa", "ecdsa_sk", "ed25519", "ed25519_sk"].map((type) => `~/.ssh/id_${type}`);
const SECONDS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

type Strictness = "yes" | "ask" | "accept-new" | "no";

/** Everything needed to reach one host and log in to it. */
export interface Target {
  readonly host: Host;
  readonly settings: Settings;
  /** Equal for targets that can share a connection. */
  readonly id: string;
  readonly hostname: string;
  readonly port: number;
  readonly user: string;
  readonly jump: Target | undefined;
  readonly proxyCommand: string | undefined;
  /** Set where the settings come from `ssh -G`: all that it printed, and why it was asked. */
  readonly report?: Report;
  readonly askedBecause?: string;
  readonly hasRemoteCommand?: boolean;
  readonly controlPath: string | undefined;
  /** `controlPath`, if a ControlMaster is running there. */
  readonly master?: string | undefined;
  /** For each step: the login, and then the shell. */
  readonly timeoutMs: number;
  /** For the part of the login that ends with the key exchange. */
  readonly connectMs: number;
  readonly keepaliveMs: number;
  readonly keepaliveCount: number;
  /** The name under which known_hosts has it. */
  readonly keyName: string;
  readonly userKnownHosts: readonly string[];
  readonly globalKnownHosts: readonly string[];
  readonly strictness: Strictness;
  /** Nobody may be asked anything for this host. */
  readonly batchMode: boolean;
  readonly identityFiles: readonly string[];
  readonly certificateFiles: readonly string[];
  readonly agent: string | undefined;
  readonly forwardedAgent: string | undefined;
  readonly algorithms: Readonly<Record<"kex" | "cipher" | "hmac" | "hostKey" | "userKey", readonly string[]>>;
}

export function describeTarget(
  host: Host,
  settings: Settings,
  jump: Target | undefined,
  account: Account,
  timeoutMs: number | undefined,
): Target {
  const tokens = tokenValues(settings, account);
  const { alias, hostname, port, user, keyAlias } = tokens;
  const paths = (keyword: string, defaults: string[]): string[] =>
    (settings.all(keyword) ?? defaults)
      .filter((path) => !/^none$/i.test(path))
      .map((path) => expandPath(path, tokens));
  const proxyCommand = settings.first("proxycommand") ?? "none";
  const agent = findAgent(settings.first("identityagent") ?? "yes", account.env.SSH_AUTH_SOCK, tokens);
  return {
    host,
    settings,
    id: `${user}@${alias} ${hostname}:${port} ${jump?.id ?? ""}`,
    hostname,
    port,
    user,
    jump,
    proxyCommand: /^none$/i.test(proxyCommand) ? undefined : expandTokens(proxyCommand, tokens),
    controlPath: paths("controlpath", [])[0],
    timeoutMs: timeoutMs ?? Math.max(readTime(settings.first("connecttimeout")), DEFAULT_TIMEOUT_MS),
    connectMs: timeoutMs ?? (readTime(settings.first("connecttimeout")) || DEFAULT_TIMEOUT_MS),
    keepaliveMs: readTime(settings.first("serveraliveinterval") ?? String(KEEPALIVE_SECONDS)),
    keepaliveCount: Number(settings.first("serveralivecountmax") ?? 3),
    keyName: keyAlias ?? (port === 22 ? hostname : `[${hostname}]:${port}`),
    userKnownHosts: paths("userknownhostsfile", ["~/.ssh/known_hosts", "~/.ssh/known_hosts2"]),
    globalKnownHosts: paths("globalknownhostsfile", [
      "/etc/ssh/ssh_known_hosts",
      "/etc/ssh/ssh_known_hosts2",
    ]),
    strictness: readStrictness(settings.first("stricthostkeychecking")?.toLowerCase() ?? "ask"),
    batchMode: !isOff(settings.first("batchmode") ?? "no"),
    identityFiles: paths("identityfile", DEFAULT_KEYS),
    certificateFiles: paths("certificatefile", []),
    agent,
    forwardedAgent: findAgent(settings.first("forwardagent") ?? "no", agent, tokens),
    algorithms: {
      kex: chooseAlgorithms(KEY_EXCHANGES, settings.first("kexalgorithms")),
      cipher: chooseAlgorithms(CIPHERS, settings.first("ciphers")),
      hmac: chooseAlgorithms(MACS, settings.first("macs")),
      hostKey: chooseAlgorithms(SIGNATURES, settings.first("hostkeyalgorithms")),
      userKey: chooseAlgorithms(USER_SIGNATURES, settings.first("pubkeyacceptedalgorithms")),
    },
  };
}

export function isOn({ settings }: Target, keyword: string, byDefault: boolean): boolean {
  const value = settings.first(keyword);
  return value === undefined ? byDefault : !isOff(value);
}

/**
 * How many keepalives may go unanswered before the first session. sshd answers none during PAM's session step, and
 * our defaults must not cut short the time that the login is allowed.
 */
export function keepaliveCountAtLogin({ settings, timeoutMs, keepaliveMs, keepaliveCount }: Target): number {
  const chosen = settings.first("serveraliveinterval") ?? settings.first("serveralivecountmax");
  return chosen ? keepaliveCount : Math.max(keepaliveCount, Math.ceil(timeoutMs / keepaliveMs));
}

export function leastRsaBits({ settings }: Target): number {
  return Number(settings.first("requiredrsasize") ?? 1024);
}

function findAgent(setting: string, usual: string | undefined, tokens: TokenValues): string | undefined {
  if (isOff(setting)) return undefined;
  const { account } = tokens;
  if (/^(yes|true)$/i.test(setting) || setting === "SSH_AUTH_SOCK")
    return locate(usual ?? "", account) || undefined;
  const path = /^\$\w+$/.test(setting) ? account.env[setting.slice(1)] : expandPath(setting, tokens);
  return locate(path ?? "", account) || undefined;
}

function readTime(text = ""): number {
  let seconds = 0;
  for (const [, amount, unit = ""] of text.toLowerCase().matchAll(/(\d+)([smhdw]?)/g)) {
    seconds += Number(amount) * (SECONDS[unit] as number);
  }
  return Math.min(1000 * seconds, LONGEST_MS);
}

function readStrictness(value: string): Strictness {
  if (isOff(value)) return "no";
  return value === "true" ? "yes" : (value as Strictness);
}
