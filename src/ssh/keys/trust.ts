import { cached } from "../../base/async.js";
import { CodedError, causeOf } from "../../base/errors.js";
import { shellWord } from "../../base/text.js";
import { keyTypeOf } from "../config/algorithms.js";
import { isOn, leastRsaBits, type Target } from "../config/target.js";
import { KnownHosts, type KnownKey } from "./known-hosts.js";
import { fingerprint, rsaBits, typeOfKey } from "./wire.js";

export type Verdict =
  | { readonly kind: "trusted" }
  | { readonly kind: "unknown" }
  /** With `other type`, known_hosts has only other types of key for the host, which it may have too. */
  | { readonly kind: "changed" | "other type"; readonly error: CodedError };

/** `name` is as known_hosts has it, with its port. */
export function howToForget(name: string, path: string, line: number): string {
  return `if you expect it, remove the old one at ${path}:${line} with: ssh-keygen -R ${shellWord(name)} -f ${shellWord(path)}`;
}

export function untrusted(message: string): CodedError {
  return new CodedError("EKEYREJECTED", message);
}

/** Under StrictHostKeyChecking no. A changed key never passes in silence, so it is refused where nobody can be told. */
export function warnOfChange(
  target: Target,
  change: string,
  alert: ((message: string) => void) | undefined,
): void {
  if (!alert) throw untrusted(change);
  alert(`${target.host.name}: ${change}. Going on, as StrictHostKeyChecking is no`);
}

export const UNKNOWN_KEY =
  "the host key is not known; check it with ssh, or trust new hosts with -o StrictHostKeyChecking=accept-new";

/** What the known_hosts files say about hosts' keys. Each file is read once. */
export class HostKeys {
  /** By the ids of targets: the key that each last showed us, and those whose key the system's ssh found changed. */
  readonly shown = new Map<string, Buffer>();
  readonly changed = new Set<string>();
  readonly #files = new Map<string, KnownHosts>();
  readonly #warn: (message: string) => void;
  /** Accepted in this process, whether or not there is a file to keep them in. */
  readonly #accepted = new Set<string>();
  #warned = false;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /** Lets a long-lived process see that a person has mended a file. */
  forgetFiles(): void {
    this.#files.clear();
  }

  /** The host key algorithms to offer, those for which a key is known first. */
  algorithmsFor(target: Target, thorough: boolean): readonly string[] {
    const types = new Set(this.keysOf(target, thorough).map(({ type }) => type));
    const isKnown = (algorithm: string): number => Number(types.has(keyTypeOf(algorithm)));
    return target.algorithms.hostKey.toSorted((a, b) => isKnown(b) - isKnown(a));
  }

  keysOf(target: Target, thorough: boolean): KnownKey[] {
    return this.#filesOf(target).flatMap((file) => file.keysOf(target.keyName, thorough));
  }

  /** Every key that the files list for the host, after its marker if it has one. */
  statementsOn(target: Target): string[] {
    return this.#filesOf(target).flatMap((file) =>
      namesOf(target).flatMap((name) => file.statementsOn(name)),
    );
  }

  hasAuthorityFor(target: Target): boolean {
    return this.#filesOf(target).some((file) => namesOf(target).some((name) => file.hasAuthorityFor(name)));
  }

  /** Throws for a key that is refused whatever StrictHostKeyChecking says. */
  judge(target: Target, blob: Buffer): Verdict {
    const files = this.#filesOf(target);
    const key = blob.toString("base64");
    const [name, bareName] = namesOf(target) as [string, string?];
    const revoked = files.flatMap((file) =>
      namesOf(target).flatMap((any) => file.revocationOf(any, key) ?? []),
    )[0];
    if (revoked) throw untrusted(`the host key is marked @revoked at ${revoked.path}:${revoked.line}`);
    const least = leastRsaBits(target);
    if ((rsaBits(blob) ?? least) < least) throw untrusted(`the host's RSA key has fewer than ${least} bits`);
    if (isExemptLocalhost(target) || this.#accepted.has(`${name} ${key}`)) return { kind: "trusted" };
    if (files.some((file) => file.has(name, key))) return { kind: "trusted" };

    const known = this.keysOf(target, true);
    // Like ssh, accept an entry without the port when there is none with it.
    if (known.length === 0) {
      if (bareName && files.some((file) => file.has(bareName, key))) return { kind: "trusted" };
      if (target.userKnownHosts.length > 0) return { kind: "unknown" };
      // ssh takes no new key where it has nowhere to record it.
      throw untrusted("the host key is not known, and UserKnownHostsFile is none");
    }
    const rival = known.find(({ type }) => type === typeOfKey(blob));
    const { path, line } = rival ?? (known[0] as KnownKey);
    const error = untrusted(
      `the host key has changed, to ${fingerprint(blob)}, which may be an attack; ` +
        howToForget(target.keyName, path, line),
    );
    return { kind: rival ? "changed" : "other type", error };
  }

  accept(target: Target, blob: Buffer): void {
    const entry = `${target.keyName} ${blob.toString("base64")}`;
    const [path] = target.userKnownHosts;
    if (this.#accepted.has(entry)) return;
    this.#accepted.add(entry);
    try {
      if (path) this.#file(path).add(target.keyName, blob, isOn(target, "hashknownhosts", false));
    } catch (error) {
      if (!this.#warned) this.#warn(`cannot add host keys to ${path}: ${causeOf(error)}`);
      this.#warned = true;
    }
  }

  #filesOf(target: Target): KnownHosts[] {
    return [...target.userKnownHosts, ...target.globalKnownHosts].map((path) => this.#file(path));
  }

  #file(path: string): KnownHosts {
    return cached(this.#files, path, () => new KnownHosts(path));
  }
}

function namesOf({ keyName, hostname }: Target): string[] {
  return keyName.startsWith("[") ? [keyName, hostname] : [keyName];
}

function isExemptLocalhost(target: Target): boolean {
  const direct = !target.jump && !target.proxyCommand && !target.settings.first("hostkeyalias");
  const local = /^(localhost|::1|127\.\d+\.\d+\.\d+)$/.test(target.hostname);
  return direct && local && isOn(target, "nohostauthenticationforlocalhost", false);
}
