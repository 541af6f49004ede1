import { atMost, cached } from "../../base/async.js";
import { keyTypeOf, SIGNATURES } from "../config/algorithms.js";
import { isOn, type Target } from "../config/target.js";
import { rsaBits, typeOfKey } from "../keys/wire.js";
import { Agent } from "./agent.js";
import { KeyFile } from "./key-file.js";

export interface Identity {
  readonly blob: Buffer;
  readonly algorithm: string;
  readonly holder: Agent | KeyFile;
}

export interface Identities {
  /** In the order to try them. */
  readonly usable: readonly Identity[];
  /** Names a certificate, which ssh would offer first. */
  readonly certificate: string | undefined;
  /** Names a key that only the system's ssh can use. */
  readonly foreign: string | undefined;
}

/** The user's key files and agents, each read once for all hosts. */
export class Keyring {
  readonly #files = new Map<string, KeyFile | undefined>();
  readonly #agents = new Map<string, Agent>();

  async identitiesFor(target: Target): Promise<Identities> {
    if (!isOn(target, "pubkeyauthentication", true))
      return { usable: [], certificate: undefined, foreign: undefined };
    const files = target.identityFiles.flatMap(
      (path) => cached(this.#files, path, () => KeyFile.read(path)) ?? [],
    );
    const held = await this.#agentKeys(target);
    const heldFor = ({ blob }: KeyFile) => held.find((key) => blob?.equals(key.blob));
    const fromFile = (file: KeyFile) =>
      file.blob && (file.kind === "plain" || file.kind === "encrypted")
        ? [{ blob: file.blob, holder: file }]
        : [];

    // A server allows few tries, so keys that the configuration names go before the agent's others.
    const named = target.settings.all("identityfile") !== undefined;
    const first = files.flatMap((file): Omit<Identity, "algorithm">[] => {
      const key = file.kind === "plain" && named ? undefined : heldFor(file);
      return key ? [key] : named ? fromFile(file) : [];
    });
    const others = isOn(target, "identitiesonly", false) ? [] : held;
    const keys = [...first, ...others, ...files.flatMap(fromFile)].filter(
      ({ blob }, at, all) => all.findIndex((other) => other.blob.equals(blob)) === at,
    );

    const types = keys.map(({ blob }) => typeOfKey(blob));
    const certified =
      files.find((file) => file.hasCertificate)?.path ?? target.settings.first("certificatefile");
    const certificate =
      certified ?? (types.some((type) => type.includes("-cert-")) ? "the agent" : undefined);
    const unreadable = files.find((file) => file.kind === "foreign" && !heldFor(file));
    return {
      usable: keys.flatMap((key) =>
        algorithmsFor(key.blob, target).map((algorithm) => ({ ...key, algorithm })),
      ),
      certificate: certificate && `a user certificate (${certificate})`,
      foreign: unreadable
        ? `the key ${unreadable.path}`
        : types.some((type) => type.startsWith("sk-"))
          ? "a FIDO key"
          : undefined,
    };
  }

  /** Lets a long-lived process see keys that were added since. Unlocked files stay unlocked. */
  refresh(): void {
    for (const [path, file] of this.#files) if (!file) this.#files.delete(path);
    for (const agent of this.#agents.values()) agent.forgetKeys();
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.close();
  }

  async #agentKeys({ agent: path, timeoutMs }: Target): Promise<Omit<Identity, "algorithm">[]> {
    if (path === undefined) return [];
    const holder = cached(this.#agents, path, () => new Agent(path));

    // An agent that was forwarded over a link that has since died never answers.
    const blobs = (await atMost(timeoutMs, holder.keys())) ?? [];
    return blobs.map((blob) => ({ blob, holder }));
  }
}

/** One try for each key. An RSA key gets a second, with SHA-1, only where the configuration allows that. */
function algorithmsFor(blob: Buffer, { algorithms, settings }: Target): string[] {
  if ((rsaBits(blob) ?? Infinity) < Number(settings.first("requiredrsasize") ?? 1024)) return [];
  const allowed = algorithms.userKey.filter((algorithm) => keyTypeOf(algorithm) === typeOfKey(blob));
  // dropbear has no rsa-sha2-512.
  const modern =
    allowed.findLast((algorithm) => algorithm.endsWith("256")) ??
    allowed.find((algorithm) => SIGNATURES.defaults.includes(algorithm));
  return allowed.filter((algorithm) => algorithm === modern || algorithm === "ssh-rsa");
}
