// The one rule for sharing a login between runs: a fresh one would reach the same host and account, in the same way.
import { lookup } from "node:dns/promises";
import { statSync } from "node:fs";
import { isIP } from "node:net";
import { resolve } from "node:path";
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
  readonly description: string;
  /** For the host, and then each jump host: the key that it showed, or what known_hosts told the system's ssh. */
  readonly trust: readonly (Buffer | readonly string[])[];
  readonly tookKeys: boolean;
}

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
    const [connection, description] = await Promise.all([login, this.#describe(plan).catch(ignore)]);
    try {
      const trust = connection.bySystemSsh ? isFirst && this.#trustOfSsh(target) : this.#keysShown(target);
      const tookKeys = this.#context.logins.tookKeys.has(target.id);
      if (description && trust) receipts.set(connection, { description, trust, tookKeys });
    } catch {
      // known_hosts cannot be read.
    }
    return connection;
  }

  /** Returns a test of whether a connection is as good as the one that `plan` would make. */
  async testFor(plan: LoginPlan): Promise<(connection: Connection) => boolean> {
    const { hostKeys, logins } = this.#context;
    const description = await this.#describe(plan).catch(ignore);
    return (connection) => {
      const receipt = receipts.get(connection);
      if (!receipt || receipt.description !== description) return false;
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

  async #describe({ target, transport }: LoginPlan): Promise<string> {
    const { account, options } = this.#context.config;
    const hops = await Promise.all(hopsOf(target).map((hop) => this.#describeHop(hop)));
    const sent = (target.report?.get("sendenv") ?? []).flatMap((line) => line.split(" "));
    const ofSsh = transport === "openssh" && [
      await kerberosFor(target),
      lastingVariables(account.env).filter(([name]) => matchesList(sent, name)),
    ];
    return JSON.stringify([hops, ofSsh, account.home, options.askPass === true]);
  }

  async #describeHop(target: Target): Promise<unknown[]> {
    const { settings, hostname, port, user, jump, proxyCommand, report, master, agent, forwardedAgent } =
      target;
    const { usable } = await this.#context.keyring.identitiesFor(target);
    const material = (values: ReadonlyMap<string, unknown> = new Map()): unknown[] =>
      [...values.keys()].sort().flatMap((key) => (PASSED_OVER.has(key) ? [] : [key, values.get(key)]));
    const files = [
      ...target.identityFiles,
      ...target.certificateFiles,
      ...(settings.all("revokedhostkeys") ?? []),
    ];
    return [
      [settings.alias, hostname, port, user, master, agent, forwardedAgent, target.userKnownHosts],
      [material(settings.values), material(report)],
      usable.map(({ blob }) => blob.toString("base64")),
      files.map((path) => this.#stamp(path)),
      await addressesOf(hostname, jump || proxyCommand ? GLANCE_MS : target.connectMs),
      proxyCommand !== undefined || settings.opaque.size > 0 ? this.#describeSurroundings(target) : [],
    ];
  }

  /** What another program makes of its arguments can depend on anything. This is as much of that as we can see. */
  #describeSurroundings({ host, proxyCommand = "" }: Target): unknown[] {
    const { account, options } = this.#context.config;
    const named = filesNamedBy(proxyCommand, account).filter((path) => this.#stamp(path));
    const others = [options.sshConfig ?? host.ssh?.config ?? "", ...named];
    const files = cached(this.#configFiles, others.join("\0"), () => configFiles(others, account));
    const directory = account.cwd ?? process.cwd();
    return [proxyCommand, lastingVariables(account.env), directory, files.map((path) => this.#stamp(path))];
  }

  /** Changes when a file does. */
  #stamp(path: string): string {
    return cached(this.#stamps, path, () => {
      try {
        const stats = statSync(resolve(this.#context.config.account.cwd ?? "", path), {
          throwIfNoEntry: false,
        });
        return stats?.isFile() ? `${stats.dev} ${stats.ino} ${stats.size} ${stats.ctimeMs}` : "";
      } catch {
        return "";
      }
    });
  }
}

function hopsOf(target: Target): Target[] {
  return target.jump ? [target, ...hopsOf(target.jump)] : [target];
}

async function addressesOf(hostname: string, limitMs: number): Promise<string[]> {
  const found = isIP(hostname) ? [] : await atMost(limitMs, lookup(hostname, { all: true }));
  return (found ?? []).map(({ address }) => address).sort();
}
