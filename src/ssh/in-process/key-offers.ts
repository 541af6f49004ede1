import { causeOf } from "../../base/errors.js";
import { Agent } from "../auth/agent.js";
import type { Identity, Signer } from "../auth/identities.js";
import type { KeyFile } from "../auth/key-file.js";
import { signatureOf } from "../config/algorithms.js";
import type { Target } from "../config/target.js";
import type { Reply } from "./login.js";
import type { UserAuth } from "./userauth.js";

type SignWithFile = (file: KeyFile, data: Buffer, algorithm: string) => Promise<Buffer>;

interface Try {
  readonly identity: Identity;
  readonly algorithm: string;
}

/** Offers one server the user's keys and certificates, one for each call. */
export class KeyOffers {
  /** Why keys could not be used. */
  readonly problems = new Set<string>();
  readonly #tried = new Set<Identity>();
  readonly #server: UserAuth;
  readonly #target: Target;
  readonly #signWithFile: SignWithFile;
  readonly #waiting: Try[] = [];
  readonly #refused: Try[] = [];
  readonly #otherHashes: Try[] = [];
  #agent: Agent | undefined;

  constructor(server: UserAuth, target: Target, identities: readonly Identity[], signWithFile: SignWithFile) {
    this.#server = server;
    this.#target = target;
    this.#signWithFile = signWithFile;
    for (const identity of identities) {
      const { algorithms } = identity;
      const known = algorithms.filter((name) => server.signatureAlgorithms.includes(signatureOf(name)));
      // Some servers take more than they say.
      const tries = (known.length > 0 ? known : algorithms).map((algorithm) => ({ identity, algorithm }));
      this.#waiting.push(...tries.slice(0, 1));
      this.#otherHashes.push(...tries.slice(1));
    }
  }

  get tried(): number {
    return this.#tried.size;
  }

  /** Undefined when no key is left. */
  next(): Promise<Reply | undefined> {
    return this.#nextOf(this.#waiting);
  }

  /** Some servers name a hash for RSA that they refuse. Another costs a try, so it is for when all else has failed. */
  nextWithOtherHash(): Promise<Reply | undefined> {
    return this.#nextOf(this.#otherHashes);
  }

  /** A key that was refused for one step of a login may do for the next. */
  startOver(): void {
    this.#waiting.push(...this.#refused.splice(0));
  }

  close(): void {
    this.#agent?.close();
  }

  async #nextOf(queue: Try[]): Promise<Reply | undefined> {
    for (let next = queue.shift(); next; next = queue.shift()) {
      const reply = await this.#offer(next);
      if (reply?.kind === "failure" && !reply.partial && queue === this.#waiting) this.#refused.push(next);
      if (reply) return reply;
    }
    return undefined;
  }

  async #offer({ identity, algorithm }: Try): Promise<Reply | undefined> {
    const signer = await this.#signerOf(identity);
    if (!signer) return undefined;
    const { holder } = signer;
    const inAgent = holder instanceof Agent;
    this.#tried.add(identity);
    const hostBound = inAgent && this.#target.settings.first("pubkeyauthentication") !== "unbound";
    const offer = { blob: identity.blob, algorithm, hostBound };
    // Asking whether a key would do is of use only if signing needs a person or an agent.
    if (inAgent || holder.kind !== "plain") {
      const reply = await this.#server.key(offer);
      if (reply.kind !== "key would do") return reply;
    }
    const data = this.#server.dataToSign(offer);
    const signing = inAgent
      ? holder.sign(signer.blob, data, signatureOf(algorithm))
      : this.#signWithFile(holder, data, signatureOf(algorithm));
    const signature = await signing.catch((error) => void this.problems.add(causeOf(error)));
    return signature && this.#server.key(offer, signature);
  }

  async #signerOf({ signers }: Identity): Promise<Signer | undefined> {
    for (const { blob, holder } of signers) {
      if (!(holder instanceof Agent)) return { blob, holder };
      // Once it knows the host, an agent lists only the keys that may go there.
      this.#agent ??= holder.boundTo(this.#server.binding);
      if ((await this.#agent.keys()).some((key) => key.equals(blob))) return { blob, holder: this.#agent };
    }
    this.problems.add("the agent withholds a key from this host (ssh-add -h)");
    return undefined;
  }
}
