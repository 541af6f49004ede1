// Where the configuration comes from: the command line, the user's file and the system's.
import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { homedir, userInfo } from "node:os";
import { join, resolve } from "node:path";
import { explain, invalid } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import { findProgram } from "../../base/path.js";
import { quoted } from "../../base/text.js";
import { checkUser } from "../../hosts/host.js";
import type { SshOptions } from "../options.js";
import { checkJumps } from "./jumps.js";
import { Unsure } from "./settings.js";
import { type Directive, parseDirective, readConfigFile } from "./syntax.js";
import { type Account, locate } from "./tokens.js";

export const SYSTEM_FILE = "/etc/ssh/ssh_config";

/** $HOME counts only if its .ssh is our own: under sudo it may be someone else's. */
export function findAccount({ env, cwd }: Pick<Account, "env" | "cwd"> = { env: process.env }): Account {
  const uid = process.getuid?.() ?? 0;
  const home = homedir();
  try {
    const entry = userInfo();
    const ours = statSync(join(home, ".ssh"), { throwIfNoEntry: false })?.uid === uid;
    return { name: entry.username, uid, home: ours ? home : entry.homedir, sshHome: entry.homedir, env, cwd };
  } catch {
    return { name: env.USER ?? String(uid), uid, home, sshHome: home, env, cwd };
  }
}

/** The full path of a key that `-i` names. */
export function keyPath(path: string, account: Account): string {
  return resolve(
    locate(
      path.replace(/^~(?=\/)/, () => account.home),
      account,
    ),
  );
}

/** `--user`, `-i` and `-J`, which are ours to check. */
export function readFlags({ user, identity = [], jump }: SshOptions, account: Account): Directive[] {
  const directives: Directive[] = [];
  if (user !== undefined) directives.push({ keyword: "user", args: [checkUser(user)] });
  for (const path of identity) {
    const full = keyPath(path, account);
    try {
      accessSync(full, constants.R_OK);
    } catch (error) {
      throw explain(`cannot read the key file ${path}`, error);
    }
    directives.push({ keyword: "identityfile", args: [full.replaceAll("%", "%%")] });
  }
  if (jump !== undefined) directives.push({ keyword: "proxyjump", args: [checkJumps(jump)] });
  return directives;
}

export function readOption(option: string): Directive {
  try {
    const directive = parseDirective(option);
    if (!directive || /^(host|match|include)$/.test(directive.keyword))
      throw invalid("write it as KEY=VALUE");
    return directive;
  } catch (error) {
    throw error instanceof Unsure ? error : explain(`bad SSH option ${quoted(option)}`, error);
  }
}

/** Throws Unsure, or an error that ssh may not share. */
export function readFiles(named: string | undefined, account: Account): Directive[][] {
  const { home } = account;
  const base = join(home, ".ssh");
  if (named === "none") return [];
  if (named !== undefined)
    return [readConfigFile(locate(named, account), { base, home, required: true, guarded: false })];
  // SUSE's ssh falls back on /usr/etc, and one that was built by hand or by Homebrew has an etc of its own.
  const ssh = findSsh();
  if (ssh && !(existsSync(SYSTEM_FILE) && /^(\/usr)?\/bin\/ssh$/.test(ssh)))
    throw new Unsure(`where ${ssh} has its configuration`);
  return [
    readConfigFile(join(base, "config"), { base, home, required: false, guarded: true }),
    readConfigFile(SYSTEM_FILE, { base: "/etc/ssh", home, required: false, guarded: false }),
  ];
}

/** The -F that makes ssh read the files that we do. By itself it does not look at $HOME. */
export function fileArguments({ sshConfig }: SshOptions, { home, sshHome }: Account): string[] {
  const path = sshConfig ?? (home === sshHome ? undefined : packageFile("bin/ssh_config"));
  return path === undefined ? [] : ["-F", path];
}

function findSsh(): string | undefined {
  const path = findProgram("ssh");
  return path && realpathSync(path);
}
