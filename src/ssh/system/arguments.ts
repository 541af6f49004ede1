import { existsSync } from "node:fs";
import { CodedError } from "../../base/errors.js";
import { differences, type Report } from "../config/ask.js";
import type { SshConfig } from "../config/config.js";
import { escapeJumps } from "../config/jumps.js";
import { quotePath, quoteWord } from "../config/syntax.js";
import { KEEPALIVE_SECONDS, keepaliveCountAtLogin, type Target } from "../config/target.js";

/** Settings that would change what a session is. Old versions of ssh refuse them, so they are reset only if they know them. */
const RESETS = { SessionType: "default", StdinNull: "no", ForkAfterAuthentication: "no" };

/** These say what kind of session it is, or are ours to set. */
const OF_THE_SESSION =
  /^(sessiontype|requesttty|updatehostkeys|remotecommand|control(master|persist)|permitlocalcommand|se[tn]d?env|\w+forward)$/;

const KEY_FILES = /^(identity|certificate)file$/;

export function options(...settings: string[]): string[] {
  return settings.flatMap((setting) => ["-o", setting]);
}

/** Our needs, then what the user gave, then the host. `target` has to come from `ssh -G`. */
export function commonArguments(config: SshConfig, target: Target): string[] {
  const { settings, report } = target;
  const resets = Object.entries(RESETS).filter(([keyword]) => report?.has(keyword.toLowerCase()));
  const jumps = settings.first("proxyjump");
  return [
    ...["-T", "-x", ...options("ClearAllForwardings=yes", "LogLevel=ERROR")],
    ...options(...resets.map(([keyword, value]) => `${keyword}=${value}`)),
    ...options(...(target.hasRemoteCommand ? ["RemoteCommand=none"] : [])),
    ...options(...(jumps?.includes("\\") ? [`ProxyJump=${escapeJumps(jumps)}`] : [])),
    ...options(...(settings.first("serveraliveinterval") ? [] : defaultKeepalives(target))),
    ...filesInHome(config, target),
    ...config.argumentsFor(target.host),
  ];
}

/** A running ssh cannot be given another count, so the login's holds for good. */
function defaultKeepalives(target: Target): string[] {
  const count = keepaliveCountAtLogin(target);
  const longer = count > target.keepaliveCount ? [`ServerAliveCountMax=${count}`] : [];
  return [`ServerAliveInterval=${KEEPALIVE_SECONDS}`, ...longer];
}

/**
 * A master runs no command, and a `Match sessiontype` or `Match command` may then give it another user or host than
 * `ssh HOST COMMAND` would get. These arguments put such differences right.
 */
export async function pinsForMaster(config: SshConfig, { host, report, keyName }: Target): Promise<string[]> {
  const pins: string[] = [];
  if (!report || !(config.mentions("sessiontype") || config.mentions("command"))) return pins;
  // A pin can make another block match, so ssh is asked again.
  for (let round = 0; round < 4; round++) {
    const asMaster = await config.ask(["-N", ...pins, ...config.argumentsFor(host)]);
    // An alias cannot be unset, but the name that the host has without one does as well.
    if (!report.has("hostkeyalias") && asMaster.get("hostkeyalias")?.[0] === keyName)
      asMaster.delete("hostkeyalias");
    const wrong = differences(report, asMaster).filter(
      (keyword) => !OF_THE_SESSION.test(keyword) && !isCovered(keyword, report, asMaster),
    );
    if (wrong.length === 0) return pins;
    for (const keyword of wrong)
      pins.push(
        ...options(
          ...(report.get(keyword) ?? [keyword === "hostkeyalias" ? keyName : "none"]).map((value) =>
            pin(keyword, value),
          ),
        ),
      );
  }
  throw new CodedError(
    "ENOTSUP",
    "ssh_config gives this host other settings without a command than with one, and ssh cannot be made to use the latter",
  );
}

/** Keys add up, so one that only the master has cannot be taken away, and does no harm. */
function isCovered(keyword: string, wanted: Report, got: Report): boolean {
  return (
    KEY_FILES.test(keyword) && (wanted.get(keyword) ?? []).every((path) => got.get(keyword)?.includes(path))
  );
}

function pin(keyword: string, value: string): string {
  return `${keyword}=${KEY_FILES.test(keyword) ? quoteWord(value) : value}`;
}

/** Where $HOME is not the account's home, ssh would look for keys and known hosts in the wrong one. */
function filesInHome({ account }: SshConfig, target: Target): string[] {
  if (account.home === account.sshHome) return [];
  const known = target.settings.opaque.has("userknownhostsfile") ? [] : target.userKnownHosts;
  return options(
    ...(known.length > 0 ? [`UserKnownHostsFile=${known.map(quotePath).join(" ")}`] : []),
    ...target.identityFiles
      .filter((path) => existsSync(path))
      .map((path) => `IdentityFile=${quotePath(path)}`),
  );
}
