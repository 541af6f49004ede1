import { existsSync } from "node:fs";
import { atMost, cached } from "../../base/async.js";
import { keyTypeOf } from "../config/algorithms.js";
import { isOn, leastRsaBits, type Target } from "../config/target.js";
import { rsaBits, typeOfKey } from "../keys/wire.js";
import { Agent } from "./agent.js";
import { certifiedKey } from "./certificate.js";
import { KeyFile } from "./key-file.js";
import { methodsFor } from "./methods.js";

/** Who can sign, and the name under which it knows the key. */
export interface Signer {
  readonly blob: Buffer;
  readonly holder: Agent | KeyFile;
}

export interface Identity {
  /** The key or certificate that the server is shown. */
  readonly blob: Buffer;
  /** Those that the configuration allows, in its order. Only RSA has more than one. */
  readonly algorithms: readonly string[];
  /** The best first. An agent may withhold a key from one host, and then its file still serves. */
  readonly signers: readonly Signer[];
}

export interface Identities {
  /** In the order to try them. */
  readonly usable: readonly Identity[];
  /** Names a key that only the system's ssh can use. */
  readonly foreign: string | undefined;
  /** Says of each key file that must not be used why not. */
  readonly ignored: readonly string[];
}

/** All that a host's settings say about the choice of keys. */
interface KeySettings extends Pick<Target, "identityFiles" | "certificateFiles" | "agent" | "timeoutMs"> {
  /** The configuration names the key files, which are otherwise the usual ones. */
  readonly named: boolean;
  readonly identitiesOnly: boolean;
  readonly algorithms: readonly string[];
  readonly leastRsaBits: number;
}

export const NO_IDENTITIES: Identities = { usable: [], foreign: undefined, ignored: [] };

/** The user's key files and agents, shared by all hosts. */
export class Keyring {
  readonly #files = new Map<string, KeyFile | undefined>();
  readonly #agents = new Map<string, Agent>();
  /** Hosts that start together and have the same settings share one choice. */
  readonly #choices = new Map<string, Promise<Identities>>();

  identitiesFor(target: Target): Promise<Identities> {
    if (!methodsFor(target).includes("publickey")) return Promise.resolve(NO_IDENTITIES);
    const settings = keySettingsOf(target);
    const key = JSON.stringify(settings);
    return cached(this.#choices, key, () =>
      this.#choose(settings).finally(() => setImmediate(() => this.#choices.delete(key))),
    );
  }

  /** Lets a long-lived process see keys that were added or mended since. Unlocked files stay unlocked. */
  refresh(): void {
    this.#choices.clear();
    for (const [path, file] of this.#files) if (!file?.canSign) this.#files.delete(path);
    for (const agent of this.#agents.values()) agent.forgetKeys();
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.close();
    this.#files.clear();
  }

  async #choose(settings: KeySettings): Promise<Identities> {
    const { identityFiles, certificateFiles, named } = settings;
    const files = identityFiles.flatMap((path) => cached(this.#files, path, () => KeyFile.read(path)) ?? []);
    const held = await this.#agentKeys(settings);
    const inAgent = (blob: Buffer | undefined) => held.find((key) => blob?.equals(key.blob));
    const signersOf = (blob: Buffer | undefined): Signer[] => {
      if (!blob) return [];
      const holder = files.find((file) => file.canSign && file.blob?.equals(blob));
      const agent = holder?.kind === "plain" && named ? undefined : inAgent(blob);
      return [...(agent ? [agent] : []), ...(holder ? [{ blob, holder }] : [])];
    };

    const explicit = certificateFiles.flatMap(readCertificate);
    const ofFiles = files.flatMap(({ blob, path }) => [
      ...(blob ? [blob] : []),
      ...(certificateFiles.length === 0 ? readCertificate(`${path}-cert`) : []),
    ]);
    // A server allows few tries, so keys that the configuration names go before the agent's others.
    const first = named ? ofFiles : ofFiles.filter(inAgent);
    const others = settings.identitiesOnly ? [] : held.map(({ blob }) => blob);
    const blobs = [...explicit, ...first, ...others, ...ofFiles].filter(
      (blob, at, all) => all.findIndex((other) => other.equals(blob)) === at,
    );

    const keys = blobs.flatMap((blob) => {
      const signers = [...signersOf(blob), ...signersOf(certifiedKey(blob))];
      return signers.length > 0 ? [{ blob, signers, algorithms: algorithmsFor(blob, settings) }] : [];
    });
    const notInAgent = files.filter(({ blob }) => !inAgent(blob));
    const unreadable = notInAgent.find(({ kind }) => kind === "foreign");
    const fido = keys.some(({ blob }) => typeOfKey(blob).startsWith("sk-")) ? "a FIDO key" : undefined;
    return {
      usable: keys.filter(({ algorithms }) => algorithms.length > 0),
      foreign: unreadable ? `the key ${unreadable.path}` : fido,
      ignored: notInAgent
        .filter(({ kind }) => kind === "exposed")
        .map(({ path }) => `${path} was not used, as others have access to it (chmod 600 it)`),
    };
  }

  async #agentKeys({ agent: path, timeoutMs }: KeySettings): Promise<Signer[]> {
    if (path === undefined) return [];
    const holder = cached(this.#agents, path, () => new Agent(path));
    // An agent that was forwarded over a link that has since died never answers.
    const blobs = (await atMost(timeoutMs, holder.keys())) ?? [];
    return blobs.map((blob) => ({ blob, holder }));
  }
}

function keySettingsOf(target: Target): KeySettings {
  const { identityFiles, certificateFiles, agent, timeoutMs } = target;
  return {
    identityFiles,
    certificateFiles,
    agent,
    timeoutMs,
    named: target.settings.all("identityfile") !== undefined,
    identitiesOnly: isOn(target, "identitiesonly", false),
    algorithms: target.algorithms.userKey,
    leastRsaBits: leastRsaBits(target),
  };
}

/** Read anew for each login, since certificates are often renewed within hours. */
function readCertificate(path: string): Buffer[] {
  const blob = existsSync(`${path}.pub`) || existsSync(path) ? KeyFile.read(path)?.blob : undefined;
  return blob && certifiedKey(blob) ? [blob] : [];
}

function algorithmsFor(blob: Buffer, settings: KeySettings): string[] {
  if ((rsaBits(certifiedKey(blob) ?? blob) ?? Infinity) < settings.leastRsaBits) return [];
  const type = typeOfKey(blob);
  return settings.algorithms.filter((algorithm) => keyTypeOf(algorithm) === type);
}
