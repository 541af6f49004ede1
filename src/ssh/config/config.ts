import { setMaxListeners } from "node:events";
import { cached } from "../../base/async.js";
import { checkDuration } from "../../base/duration.js";
import { CodedError, causeOf, codeOf, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { formatHost, type Host } from "../../hosts/host.js";
import type { SshOptions } from "../options.js";
import { askSsh, objectionOfSsh, type Report } from "./ask.js";
import { parseJumps } from "./jumps.js";
import { isServable } from "./keywords.js";
import { findMaster } from "./master.js";
import type { Owners } from "./owners.js";
import { settingsFromReport } from "./report.js";
import { resolveSettings } from "./resolve.js";
import { type Settings, Unsure } from "./settings.js";
import { fileArguments, findAccount, keyPath, readFiles, readFlags, readOption } from "./sources.js";
import { allDirectives, type Directive, quotePath } from "./syntax.js";
import { describeTarget, type Target } from "./target.js";
import { type Account, expandTokens, tokenValues } from "./tokens.js";

const MAX_JUMPS = 10;

/** The process whose run a keeper logs in for. It runs `ssh -G` itself, since a `Match exec` may want its terminal. */
export interface Caller extends Pick<Account, "env" | "cwd"> {
  readonly askSsh: typeof askSsh;
}

/** A host that is reached by its altname has that as its HostName, so that its first name's `Host` blocks apply. */
type Dialled = Host & { readonly hostName?: string };

/** A host, and the way in which ssh would be called for it. */
interface Call {
  readonly host: Dialled;
  /** Set for a jump host: the hops before it. As in ssh, it is otherwise described by the files alone. */
  readonly earlierHops?: readonly Host[];
  readonly depth: number;
}

/**
 * The command line and the configuration files, resolved host by host. We read them ourselves where we are sure to
 * get what ssh would, and otherwise ask `ssh -G`.
 */
export class SshConfig {
  readonly options: SshOptions;
  readonly account: Account;
  readonly #caller: Caller | undefined;
  /** Every host that has been named, dialled or not. No altname may lead to another of these. */
  known: readonly Host[] = [];
  /** `--user`, `-i`, `-J` and `-o`. */
  readonly #overrides: Directive[];
  readonly #files: Directive[][] = [];
  /** Why we cannot read the configuration ourselves, for any host. */
  readonly #unsure: string | undefined;
  readonly #closing = new AbortController();
  readonly #jumps = new Map<string, Promise<Target>>();
  /** For hosts with options of their own. */
  readonly #variants = new Map<string, SshConfig>();
  #owners: Promise<Owners> | undefined;
  #defaults: Promise<Report> | undefined;

  /** Throws for a configuration that ssh refuses too. */
  constructor(options: SshOptions, caller?: Caller) {
    if (options.connectTimeout !== undefined) checkDuration(options.connectTimeout, "connectTimeout");
    if (!["auto", "ssh2", "openssh", undefined].includes(options.transport)) {
      throw invalid(`${quoted(String(options.transport))} is not a transport; use auto, ssh2 or openssh`);
    }
    this.options = options;
    this.account = findAccount(caller);
    this.#caller = caller;
    this.#overrides = readFlags(options, this.account);
    setMaxListeners(0, this.#closing.signal);
    this.#unsure = this.#read();
  }

  /** The user and port that the command line gives for all hosts. */
  get explicit(): Pick<Host, "user" | "port"> {
    const given = (name: string): string | undefined =>
      this.#overrides.find(({ keyword }) => keyword === name)?.args[0];
    // A user with tokens differs from host to host.
    return {
      user: /[%$]/.test(given("user") ?? "") ? undefined : given("user"),
      port: Number(given("port")) || undefined,
    };
  }

  async resolve(host: Host): Promise<Target> {
    const [named, target] = await this.#resolveFirstNames(host);
    const { altname } = host;
    if (host.address || !altname || host.altnameIsShared) return target;
    const { leadsNowhere, objectionOfConfig } = await import("./altname.js");
    for (const tried of new Set([named, target])) if (!(await leadsNowhere(tried))) return target;
    const config = this.#for(host);
    const second = await config.#resolve({ host: { ...host, hostName: altname }, depth: 0 });
    const own = await config.#resolve({ host: { ...host, name: altname }, depth: 0 });
    const objection =
      objectionOfConfig(named, second, own) ?? (await this.#objectionOfOwners(host.name, altname));
    if (objection === undefined) return second;
    throw new CodedError(
      "ENOTFOUND",
      `the name does not resolve, and its second name ${altname} is not used: ${objection}`,
    );
  }

  /** The host under its own name, and then the target to use, which may be that of Slurm's NodeHostname. */
  async #resolveFirstNames(host: Host): Promise<[named: Target, target: Target]> {
    const config = this.#for(host);
    const named = await config.#resolve({ host, depth: 0 });
    const address = host.address ? undefined : host.slurmHostname;
    return !address || (await (await import("./node-name.js")).reachesNode(named, address))
      ? [named, named]
      : [named, await config.#resolve({ host: { ...host, address }, depth: 0 })];
  }

  async #objectionOfOwners(name: string, altname: string): Promise<string | undefined> {
    const { findOwners, objectionOfAddress } = await import("./owners.js");
    this.#owners ??= findOwners(
      this.known,
      async (host) => (await this.#resolveFirstNames(host))[1],
      this.#closing.signal,
    );
    try {
      return await objectionOfAddress(name, altname, await this.#owners);
    } catch (error) {
      // A broker outlives a failure of DNS.
      this.#owners = undefined;
      return causeOf(error);
    }
  }

  /** For a host that goes to the system's ssh, which must never be steered by our own reading. */
  async resolveBySsh(target: Target): Promise<Target> {
    return target.report
      ? target
      : this.#for(target.host).#ask(
          { host: target.host, depth: 0 },
          "the system's ssh is used",
          target.settings,
        );
  }

  /** What the user gave, and then the host, as arguments for ssh. For ssh too the first value wins. */
  argumentsFor(host: Host): string[] {
    return this.#for(host).#arguments({ host, depth: 0 });
  }

  ask(args: readonly string[]): Promise<Report> {
    return (this.#caller?.askSsh ?? askSsh)(args, this.#closing.signal);
  }

  /** Whether some line of the configuration may have this keyword, or this text in its value. */
  mentions(word: string): boolean {
    if (this.#unsure || [...this.#variants.values()].some((variant) => variant.mentions(word))) return true;
    const lines = allDirectives([...this.#overrides, ...this.#files.flat()]);
    return [...lines].some(
      ({ keyword, args }) =>
        keyword === word || args.some((arg) => arg.toLowerCase().includes(word.toLowerCase())),
    );
  }

  close(): void {
    this.#closing.abort();
    for (const variant of this.#variants.values()) variant.close();
  }

  /** What an inventory says about a host comes after the command line, and before the files. */
  #for({ ssh }: Host): SshConfig {
    if (!ssh) return this;
    const { sshConfig = ssh.config, sshOptions = [] } = this.options;
    const options = { ...this.options, sshConfig, sshOptions: [...sshOptions, ...ssh.options] };
    return cached(this.#variants, JSON.stringify(ssh), () => new SshConfig(options, this.#caller));
  }

  /** Returns why the configuration is beyond us, if it is. */
  #read(): string | undefined {
    const { sshOptions = [], sshConfig } = this.options;
    const given = sshOptions.flatMap((option) => ["-o", option]);
    try {
      for (const option of sshOptions) this.#overrides.push(readOption(option));
      this.#files.push(...readFiles(sshConfig, this.account));
    } catch (error) {
      if (error instanceof Unsure) return error.message;
      // Our error names the line and the fix. But what ssh accepts never stops a run.
      const verdict = objectionOfSsh(
        [...fileArguments(this.options, this.account), ...given],
        "ignore",
        this.account,
      );
      if (!verdict || verdict.objection !== undefined) throw error;
      return (error as Error).message;
    }
    // A typo should be one error, and not one for each host.
    const unknown = this.#overrides.some(({ keyword, args }) => !isServable(keyword, args[0] ?? ""));
    const objection = unknown
      ? objectionOfSsh(["-F", "none", ...given], "pipe", this.account)?.objection
      : undefined;
    if (objection !== undefined) throw invalid(`bad SSH option: ${objection}`);
    return undefined;
  }

  async #resolve(call: Call): Promise<Target> {
    if (call.depth > MAX_JUMPS)
      throw invalid("ProxyJump goes round in a loop; exempt the jump host with ProxyJump none");
    if (this.#unsure) return this.#ask(call, this.#unsure);
    const { host, earlierHops } = call;
    const own: Directive[] = [];
    if (host.user !== undefined) own.push({ keyword: "user", args: [host.user] });
    if (host.hostName !== undefined) own.push({ keyword: "hostname", args: [host.hostName] });
    if (host.port !== undefined) own.push({ keyword: "port", args: [String(host.port)] });
    if (earlierHops?.length)
      own.push({ keyword: "proxyjump", args: [earlierHops.map(formatHost).join(",")] });
    let settings: Settings;
    try {
      settings = resolveSettings(host.address ?? host.name, this.account, [
        own,
        earlierHops ? [] : this.#overrides,
        ...this.#files,
      ]);
    } catch (error) {
      if (!(error instanceof Unsure)) throw error;
      return this.#ask(call, error.message);
    }
    return this.#describe(call, settings);
  }

  /** `ours` is our own reading, where we were sure of it. */
  async #ask(call: Call, because: string, ours?: Settings): Promise<Target> {
    const { host, earlierHops } = call;
    // Match can look at the kind of session, so ssh is asked as it would be run.
    const args = earlierHops
      ? ["-W", "[host]:22", ...this.#arguments(call)]
      : [...this.#arguments(call), "true"];
    try {
      const { report, hasRemoteCommand } = await this.#askWithCommand(args);
      this.#defaults ??= this.ask(["-F", "none", "--", "localhost", "true"]);
      const background = {
        defaults: await this.#defaults,
        account: this.account,
        setsKeepalive:
          ours?.first("serveraliveinterval") !== undefined ||
          (!earlierHops && this.#overrides.some(({ keyword }) => keyword === "serveraliveinterval")),
      };
      const settings = settingsFromReport(host.address ?? host.name, report, background);
      return { ...(await this.#describe(call, settings)), report, hasRemoteCommand, askedBecause: because };
    } catch (error) {
      if (codeOf(error) !== "ENOENT") throw error;
      throw new CodedError(
        "ENOTSUP",
        `the configuration needs the system's ssh (${because}), and there is none on PATH`,
      );
    }
  }

  /** ssh refuses a command beside a RemoteCommand. Old versions refuse that option itself, so it is not always given. */
  async #askWithCommand(args: string[]): Promise<{ report: Report; hasRemoteCommand: boolean }> {
    try {
      return { report: await this.ask(args), hasRemoteCommand: false };
    } catch (error) {
      if (codeOf(error) !== "EINVAL" || !this.mentions("remotecommand")) throw error;
      const report = await this.ask(["-oRemoteCommand=none", ...args]).catch(() => Promise.reject(error));
      return { report, hasRemoteCommand: true };
    }
  }

  async #describe({ host, depth }: Call, settings: Settings): Promise<Target> {
    const hops = parseJumps(
      expandTokens(settings.first("proxyjump") ?? "none", tokenValues(settings, this.account)),
    );
    const key = `${depth} ${hops.map(formatHost)}`;
    const last = hops.pop();
    const jump =
      last &&
      (await cached(this.#jumps, key, () =>
        this.#resolve({ host: last, earlierHops: hops, depth: depth + 1 }),
      ));
    const target = describeTarget(host, settings, jump, this.account, this.options.connectTimeout);
    return { ...target, master: await findMaster(target) };
  }

  #arguments({ host, earlierHops }: Call): string[] {
    const { identity = [], jump, sshOptions = [], user } = earlierHops ? ({} as SshOptions) : this.options;
    const [remoteUser, via] = [host.user ?? user, earlierHops?.map(formatHost).join(",") || jump];
    return [
      ...fileArguments(this.options, this.account),
      ...(remoteUser === undefined ? [] : ["-l", remoteUser]),
      ...(host.port === undefined ? [] : ["-p", String(host.port)]),
      ...(host.hostName === undefined ? [] : ["-o", `HostName=${host.hostName}`]),
      // -i would take a "%" in the name for a token.
      ...identity.flatMap((path) => ["-o", `IdentityFile=${quotePath(keyPath(path, this.account))}`]),
      ...[...(via === undefined ? [] : [`ProxyJump=${via}`]), ...sshOptions].flatMap((option) => [
        "-o",
        option,
      ]),
      ...["--", host.address ?? host.name],
    ];
  }
}
