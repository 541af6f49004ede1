import { spawnSync } from "node:child_process";
import { invalid } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { SshConfig } from "../config/config.js";
import { KEEPALIVE_SECONDS, type Target } from "../config/target.js";

/** Settings that would change what a session is. Old versions of ssh refuse them, so they are reset only if set. */
const RESET_IF_SET = {
  RemoteCommand: "none",
  SessionType: "default",
  StdinNull: "no",
  ForkAfterAuthentication: "no",
};

export function options(...settings: string[]): string[] {
  return settings.flatMap((setting) => ["-o", setting]);
}

/** Our needs, then what the user gave, then the host. For ssh too the first value wins. */
export function commonArguments(config: SshConfig, target: Target): string[] {
  const { sshConfig, identity = [], jump, sshOptions = [], user } = config.options;
  const { host, settings } = target;
  const login = host.user ?? user;
  const resets = Object.entries(RESET_IF_SET).filter(([keyword]) => settings.first(keyword.toLowerCase()));
  return [
    ...["-T", "-x", ...options("ClearAllForwardings=yes", "LogLevel=ERROR")],
    ...options(...resets.map(([keyword, value]) => `${keyword}=${value}`)),
    ...(sshConfig === undefined ? [] : ["-F", sshConfig]),
    ...(login === undefined ? [] : ["-l", login]),
    ...(host.port === undefined ? [] : ["-p", String(host.port)]),
    ...identity.flatMap((path) => ["-i", path]),
    ...options(...(jump === undefined ? [] : [`ProxyJump=${jump}`]), ...sshOptions),
    ...options(
      ...(settings.first("serveraliveinterval") ? [] : [`ServerAliveInterval=${KEEPALIVE_SECONDS}`]),
    ),
    ...["--", host.address ?? host.name],
  ];
}

/** Has ssh judge the `-o` options that we do not know, so that a typo is one error and not one for each host. */
export function checkOptions(config: SshConfig): void {
  const args = [
    "-G",
    "-F",
    "none",
    ...options(...(config.options.sshOptions ?? []), "CanonicalizeHostname=no"),
    "localhost",
  ];
  const { status, stderr } = spawnSync("ssh", args, { encoding: "utf8", timeout: 5000 });
  if (status) throw invalid(`bad SSH option: ${printable(stderr).replace(/^command-line:? line 0: /, "")}`);
}
