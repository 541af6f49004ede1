import { accessSync, constants, statSync } from "node:fs";
import { homedir, userInfo } from "node:os";
import { join, resolve } from "node:path";
import { checkDuration } from "../../base/duration.js";
import { explain, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { checkUser, type Host, parseHost } from "../../hosts/host.js";
import type { SshOptions } from "../options.js";

import { Settings } from "./resolve.js";
import { type Directive, parseDirective, readConfigFile } from "./syntax.js";
import { describeTarget, type Target } from "./target.js";
import { type Account, expandTokens, tokenValues } from "./tokens.js";

const MAX_JUMPS = 10;

/** The command line and the configuration files, read once and resolved host by host. */
export class SshConfig {
  readonly options: SshOptions;
  /** `--user`, `-i`, `-J` and `-o`. */
  readonly overrides: readonly Directive[];
  readonly #account = findAccount();
  readonly #files: Directive[][];

  constructor(options: SshOptions) {
    if (options.connectTimeout !== undefined) checkDuration(options.connectTimeout, "connectTimeout");
    if (!["auto", "ssh2", "openssh", undefined].includes(options.transport)) {
      throw invalid(`${quoted(String(options.transport))} is not a transport; use auto, ssh2 or openssh`);
    }
    this.options = options;
    this.overrides = readOverrides(options, this.#account);
    this.#files = readFiles(options.sshConfig, this.#account);
  }

  /** The user and port that the command line gives for all hosts. */
  get explicit(): Pick<Host, "user" | "port"> {
    const given = (name: string): string | undefined =>
      this.overrides.find(({ keyword }) => keyword === name)?.args[0];
    return { user: given("user"), port: Number(given("port")) || undefined };
  }

  resolve(host: Host): Target {
    return this.#resolve(host, this.overrides, 0);
  }

  #resolve(host: Host, overrides: readonly Directive[], depth: number): Target {
    if (depth > MAX_JUMPS)
      throw invalid("ProxyJump goes round in a loop; exempt the jump host with ProxyJump none");
    const own: Directive[] = [];
    if (host.user !== undefined) own.push({ keyword: "user", args: [host.user] });
    if (host.port !== undefined) own.push({ keyword: "port", args: [String(host.port)] });
    const settings = new Settings(host.address ?? host.name, this.#account.name, [
      own,
      overrides,
      ...this.#files,
    ]);

    // As in ssh, a jump host is described by the files alone, and reached through the hops before it.
    const hops = parseJumps(
      expandTokens(settings.first("proxyjump") ?? "none", tokenValues(host, settings, this.#account)),
    );
    const last = hops.pop();
    const earlier = hops.length > 0 ? [{ keyword: "proxyjump", args: [hops.join(",")] }] : [];
    const jump = last === undefined ? undefined : this.#resolve(parseHop(last), earlier, depth + 1);
    return describeTarget(host, settings, jump, this.#account, this.options.connectTimeout);
  }
}

function parseJumps(text: string): string[] {
  return /^none$/i.test(text) ? [] : text.split(",");
}

function parseHop(text: string): Host {
  return parseHost(text.replace(/^ssh:\/\//, ""));
}

function readOverrides(
  { user, identity = [], jump, sshOptions = [] }: SshOptions,
  { home }: Account,
): Directive[] {
  const directives: Directive[] = [];
  if (user !== undefined) directives.push({ keyword: "user", args: [checkUser(user)] });
  for (const path of identity) {
    const full = resolve(path.replace(/^~(?=\/)/, () => home));
    try {
      accessSync(full, constants.R_OK);
    } catch (error) {
      throw explain(`cannot read the key file ${path}`, error);
    }
    directives.push({ keyword: "identityfile", args: [full.replaceAll("%", "%%")] });
  }
  if (jump !== undefined) directives.push({ keyword: "proxyjump", args: [jump] });
  for (const option of sshOptions) {
    try {
      const directive = parseDirective(option);
      if (!directive || /^(host|match|include)$/.test(directive.keyword))
        throw invalid("write it as KEY=VALUE");
      directives.push(directive);
    } catch (error) {
      throw explain(`bad SSH option ${quoted(option)}`, error);
    }
  }
  for (const { keyword, args } of directives)
    if (keyword === "proxyjump")
      parseJumps((args[0] ?? "").replace(/%p/g, "22").replace(/%./g, "x")).map(parseHop);
  return directives;
}

function readFiles(named: string | undefined, { home }: Account): Directive[][] {
  const base = join(home, ".ssh");
  if (named === "none") return [];
  if (named !== undefined) return [readConfigFile(named, { base, home, required: true, guarded: false })];
  return [
    readConfigFile(join(base, "config"), { base, home, required: false, guarded: true }),
    readConfigFile("/etc/ssh/ssh_config", { base: "/etc/ssh", home, required: false, guarded: false }),
  ];
}

/** $HOME counts only if its .ssh is our own: under sudo it may be someone else's. */
function findAccount(): Account {
  const uid = process.getuid?.() ?? 0;
  const home = homedir();
  try {
    const entry = userInfo();
    const ours = statSync(join(home, ".ssh"), { throwIfNoEntry: false })?.uid === uid;
    return { name: entry.username, uid, home: ours ? home : entry.homedir };
  } catch {
    return { name: process.env.USER ?? String(uid), uid, home };
  }
}
