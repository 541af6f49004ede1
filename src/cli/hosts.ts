import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { parseDuration } from "../base/duration.js";
import { CodedError, causeOf, codeOf, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import type { ConnectOptions } from "../connect/options.js";
import { SYSTEM_URI } from "../connect/schemes.js";
import type { Arguments } from "./options/parse.js";
import type { Voice } from "./voice.js";

export interface FoundUri {
  readonly uri: string;
  /** The environment variable that it came from, if any. */
  readonly variable?: string;
}

/** The hosts that the options or the environment name. It is never this machine by default. */
export function findUri(parsed: Arguments, brokers: boolean): FoundUri | undefined {
  const given = uriInOptions(parsed);
  if (given !== undefined) return { uri: given };
  const { FLUX_EXEC_HOSTS, FLUX_EXEC_HOSTFILE, FLUX_URI, WCOLL } = process.env;
  if (FLUX_EXEC_HOSTS) return { uri: `hosts://${FLUX_EXEC_HOSTS}`, variable: "FLUX_EXEC_HOSTS" };
  if (FLUX_EXEC_HOSTFILE) return { uri: `hostfile://${FLUX_EXEC_HOSTFILE}`, variable: "FLUX_EXEC_HOSTFILE" };
  if (FLUX_URI && brokers) return { uri: FLUX_URI, variable: "FLUX_URI" };
  if (WCOLL) return { uri: `hostfile://${WCOLL}`, variable: "WCOLL" };
  const file = configFolders()
    .map((folder) => join(folder, "flux-exec/hosts"))
    .find((path) => existsSync(path));
  if (file) return { uri: `hostfile://${file}` };
  return brokers && existsSync(SYSTEM_URI.replace("local://", "")) ? { uri: SYSTEM_URI } : undefined;
}

function uriInOptions(parsed: Arguments): string | undefined {
  if (parsed.has("hosts")) return `hosts://${checkHostlists(parsed.values("hosts")).join(",")}`;
  if (parsed.values("hostfile").length > 1)
    throw invalid("--hostfile can be given only once; join files with <(cat A B)");
  if (parsed.has("hostfile")) return `hostfile://${parsed.value("hostfile")?.replace(/^-$/, "/dev/stdin")}`;
  if (parsed.has("test-size")) return `test://${parsed.value("test-size")}`;
  return parsed.value("uri");
}

/** An unset variable in `-w "$A" -w "$B"` would shift every rank. */
function checkHostlists(lists: string[]): string[] {
  if (lists.includes("")) throw invalid("-w: the host list is empty");
  const path = lists.find((list) => /^(\^|\.?\/)/.test(list));
  if (path) throw invalid(`-w: ${quoted(path)} is not a host name; a file of hosts goes in --hostfile`);
  return lists;
}

/** A relative folder would pick up a file from wherever the caller happens to be. */
function configFolders(): string[] {
  const { XDG_CONFIG_HOME = "", XDG_CONFIG_DIRS } = process.env;
  const own = isAbsolute(XDG_CONFIG_HOME) ? XDG_CONFIG_HOME : join(homedir(), ".config");
  return [own, ...(XDG_CONFIG_DIRS || "/etc/xdg").split(":"), "/etc"].filter((folder) => isAbsolute(folder));
}

/** Names the variable that a bad list of hosts came from, since a stale one is easy to forget. */
export function blameVariable(variable: string | undefined, error: unknown): unknown {
  return variable
    ? new CodedError(codeOf(error) ?? "EIO", `${causeOf(error)} (the hosts come from ${variable})`)
    : error;
}

export function noHosts(program: string): CodedError {
  return invalid(
    [
      "no hosts were named. Name them in one of these ways:",
      `  ${program} -w 'node[0-3]' ...`,
      `  ${program} --hostfile FILE ...`,
      `  ${program} --test-size=4 ...   (four ranks on this machine)`,
      "  set FLUX_EXEC_HOSTS, or list them in ~/.config/flux-exec/hosts",
    ].join("\n"),
  );
}

export function connectOptions(parsed: Arguments, uri: string, voice: Voice): ConnectOptions {
  // Passing over --user would run the command as someone else.
  if (/^(local|test):/.test(uri) && parsed.has("user"))
    throw invalid(`--user is for SSH, and cannot be used with ${uri}`);
  const unused = ["identity", "ssh-config", "ssh-option", "jump", "transport", "ask-pass"].filter((name) =>
    parsed.has(name),
  );
  if (uri.startsWith("local:") && unused.length > 0)
    voice.warn(`--${unused.join(", --")}: no effect on a broker, which is already logged in`);
  return {
    user: parsed.value("user"),
    identity: parsed.values("identity"),
    sshConfig: parsed.value("ssh-config"),
    sshOptions: parsed.values("ssh-option"),
    jump: parsed.value("jump"),
    transport: parsed.value("transport") as ConnectOptions["transport"],
    helper: parsed.value("helper") as ConnectOptions["helper"],
    askPass: parsed.has("ask-pass"),
    connectTimeout: parsed.read("connect-timeout", parseDuration),
    onWarning: (message) => voice.warn(message),
    onAlert: (message) => voice.alert(message),
    onVerbose: (message) => voice.note(message),
  };
}
