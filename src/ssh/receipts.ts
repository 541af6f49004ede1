// The one rule for sharing a login between runs: a fresh one would reach the same host and account, in the same way.
import { lookup } from "node:dns/promises";
import { statSync } from "node:fs";
import { isIP } from "node:net";
import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { atMost, cached, ignore } from "../base/async.js";
import { lastingVariables } from "../process/environment.js";
import { kerberosFor } from "./auth/kerberos.js";
import { matchesList } from "./config/patterns.js";
import { configFiles, filesNamedBy } from "./config/proxy-files.js";
import type { Target } from "./config/target.js";
import type { Connection } from "./connection.js";
import type { SshContext } from "./context.js";
import { HostKeys } from "./keys/trust.js";
import type { LoginPlan } from "./transport.js";

/** The first three count by their results, however they were given. The last has no bearing on a login that exists. */
const PASSED_OVER = new Set(["hostname", "port", "user", "connecttimeout"]);

/** Behind a proxy, a name need not resolve here at all. Where it does, that is the best sign of a move that we have. */
const GLANCE_MS = 1000;

/** How a connection was made. */
interface Receipt {
  /** Of the host, and then of each jump host. */
  readonly description: readonly string[];
  /** For the host, and then each jump host: the key that it showed, or what known_hosts told the system's ssh. */
  readonly trust: readonly (Buffer | readonly string[])[];
  readonly tookKeys: boolean;
}

interface Description {
  readonly hops: readonly string[];
  /** Those whose stamps are in it. */
  readonly files: readonly string[];
}

const jumpsUsed = new WeakMap<Connection, Connection>();
const receipts = new WeakMap<Connection, Receipt>();

/** Issues receipts for one run's logins, and judges those of other runs by this run's settings. */
export class Receipts {
  readonly #context: SshContext;
  readonly #stamps = new Map<string, string>();
  readonly #configFiles = new Map<string, string[]>();
  readonly #tried = new WeakSet<Target>();

  constructor(context: SshContext) {
    this.#context = context;
  }

  /** Waits for a login. One that cannot be described gets no receipt, and so is never shared. */
  async issue<C extends Connection>(plan: LoginPlan, login: Promise<C>): Promise<C> {
    const { target } = plan;
    // ssh reads its configuration for each login, which at a later one may no longer be what `target` says.
    const isFirst = !this.#tried.has(target);
    this.#tried.add(target);
    const before = this.#describe(plan).then(
      (found) => (this.#stillHolds(found) ? found : undefined),
      ignore,
    );
    const [connection, found] = await Promise.all([login, before]);
    // A run may last long, and both its files and its login to a jump host may be from its start.
    const jump = jumpsUsed.get(connection);
    const tookThatWay = !jump || isDeepStrictEqual(receipts.get(jump)?.description, found?.hops.slice(1));
    const description = found && tookThatWay && this.#stillHolds(found) ? found.hops : undefined;
    try {
      const trust = connection.bySystemSsh ? isFirst && this.#trustOfSsh(target) : this.#keysShown(target);
      const tookKeys = this.#context.logins.tookKeys.has(target.id);
      if (description && trust) receipts.set(connection, { description, trust, tookKeys });
    } catch {
      // known_hosts cannot be read.
    }
    return connection;
  }

  noteJump(connection: Connection, jump: Connection): void {
    jumpsUsed.set(connection, jump);
  }

  /** Returns a test of whether a connection is as good as the one that `plan` would make. */
  async testFor(plan: LoginPlan): Promise<(connection: Connection) => boolean> {
    const { hostKeys, logins } = this.#context;
    const description = await this.#describe(plan).catch(ignore);
    return (connection) => {
      const receipt = receipts.get(connection);
      if (!receipt || !isDeepStrictEqual(receipt.description, description?.hops)) return false;
      const hops = hopsOf(plan.target).map((hop, at) => ({ hop, trust: receipt.trust[at] ?? [] }));
      try {
        if (!hops.every(({ hop, trust }) => this.#trusts(hop, trust))) return false;
      } catch {
        // As for a key that has been revoked, which a fresh login will report.
        return false;
      }
      // From here on it is as if this run had made the login.
      if (receipt.tookKeys) logins.tookKeys.add(plan.target.id);
      for (const { hop, trust } of hops)
        if (Buffer.isBuffer(trust) && !hostKeys.shown.has(hop.id)) hostKeys.shown.set(hop.id, trust);
      return true;
    };
  }

  #keysShown(target: Target): Buffer[] | undefined {
    const keys = hopsOf(target).map(({ id }) => this.#context.hostKeys.shown.get(id));
    return keys.every((key) => key !== undefined) ? keys : undefined;
  }

  #trustOfSsh(target: Target): string[][] | undefined {
    if (this.#context.hostKeys.changed.has(target.id)) return undefined;
    // It may just have added a key.
    const files = new HostKeys(ignore);
    return hopsOf(target).map((hop) => files.statementsOn(hop));
  }

  #trusts(target: Target, trust: Buffer | readonly string[]): boolean {
    const { hostKeys } = this.#context;
    const takesAnyKey =
      /^(no|accept-new)$/.test(target.strictness) && target.userKnownHosts[0] === "/dev/null";
    if (Buffer.isBuffer(trust)) {
      const { kind } = hostKeys.judge(target, trust);
      return kind === "trusted" || (kind === "unknown" && takesAnyKey);
    }
    const current = hostKeys.statementsOn(target);
    // A further key of a known host takes nothing away, and ssh adds those by itself.
    const harmless = (line: string): boolean =>
      trust.includes(line) || (trust.length > 0 && !line.startsWith("@revoked"));
    return trust.every((line) => current.includes(line)) && current.every(harmless);
  }

  async #describe({ target, transport }: LoginPlan): Promise<Description> {
    const { account, options } = this.#context.config;
    const hops = await Promise.all(hopsOf(target).map((hop) => this.#describeHop(hop)));
    const sent = (target.report?.get("sendenv") ?? []).flatMap((line) => line.split(" "));
    const ofSsh = transport === "openssh" && [
      await kerberosFor(target),
      lastingVariables(account.env).filter(([name]) => matchesList(sent, name)),
    ];
    const shared = [ofSsh, account.home, options.askPass === true];
    return {
      hops: hops.map(({ facts, files }) =>
        JSON.stringify([facts, files.map((path) => this.#stamp(path)), shared]),
      ),
      files: hops.flatMap(({ files }) => files),
    };
  }

  async #describeHop(target: Target): Promise<{ facts: unknown[]; files: string[] }> {
    const { settings, hostname, port, user, jump, proxyCommand, report, master, agent, forwardedAgent } =
      target;
    const { usable } = await this.#context.keyring.identitiesFor(target);
    const material = (values: ReadonlyMap<string, unknown> = new Map()): unknown[] =>
      [...values.keys()].sort().flatMap((key) => (PASSED_OVER.has(key) ? [] : [key, values.get(key)]));
    const { account } = this.#context.config;
    // What another program makes of its arguments can depend on anything. This is as much of that as we can see.
    const isOpaque = proxyCommand !== undefined || settings.opaque.size > 0;
    const files = [
      ...target.identityFiles,
      ...target.certificateFiles,
      ...(settings.all("revokedhostkeys") ?? []),
      ...(master === undefined ? [] : [master]),
      ...(isOpaque ? this.#filesOfProxy(target) : []),
    ];
    const facts = [
      [settings.alias, hostname, port, user, master, agent, forwardedAgent, target.userKnownHosts],
      [material(settings.values), material(report)],
      usable.map(({ blob }) => blob.toString("base64")),
      await addressesOf(hostname, jump || proxyCommand ? GLANCE_MS : target.connectMs),
      isOpaque && [proxyCommand, lastingVariables(account.env), account.cwd ?? process.cwd()],
    ];
    return { facts, files };
  }

  #filesOfProxy({ host, proxyCommand = "" }: Target): string[] {
    const { account, options } = this.#context.config;
    const named = filesNamedBy(proxyCommand, account).filter((path) => this.#stamp(path));
    const others = [options.sshConfig ?? host.ssh?.config ?? "/dev/null", ...named];
    return cached(this.#configFiles, others.join("\0"), () => configFiles(others, account));
  }

  #stillHolds({ files }: Description): boolean {
    return files.every((path) => this.#stamp(path) === this.#stampNow(path));
  }

  /** As the run first saw it. */
  #stamp(path: string): string {
    return cached(this.#stamps, path, () => this.#stampNow(path));
  }

  /** Changes when a file does, or a socket or directory is replaced. */
  #stampNow(path: string): string {
    try {
      const stats = statSync(resolve(this.#context.config.account.cwd ?? "", path), {
        throwIfNoEntry: false,
      });
      const contents = stats?.isFile() || stats?.isSocket() ? ` ${stats.size} ${stats.ctimeMs}` : "";
      return stats ? `${stats.dev} ${stats.ino}${contents}` : "";
    } catch {
      return "";
    }
  }
}

function hopsOf(target: Target): Target[] {
  return target.jump ? [target, ...hopsOf(target.jump)] : [target];
}

async function addressesOf(hostname: string, limitMs: number): Promise<string[]> {
  const found = isIP(hostname) ? [] : await atMost(limitMs, lookup(hostname, { all: true }));
  return (found ?? []).map(({ address }) => address).sort();
}
