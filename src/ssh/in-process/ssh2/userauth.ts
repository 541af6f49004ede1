import type { Client, Prompt } from "ssh2";
import { type Deferred, deferred } from "../../../base/async.js";
import { printable } from "../../../base/text.js";
import type { Binding } from "../../auth/agent.js";
import { WireReader, wireString } from "../../keys/wire.js";
import { filterMessages, type Protocol, protocolOf, sendMessage } from "./protocol.js";

const [EXT_INFO, KEX_REPLY, USERAUTH_REQUEST] = [7, 31, 50];
const HOST_BOUND = "publickey-hostbound-v00@openssh.com";
const KEPT_CHARACTERS = 500;

/** A success is no reply: the client then says "ready". */
export type Reply =
  | { readonly kind: "failure"; readonly methods: readonly string[]; readonly partial: boolean }
  | { readonly kind: "prompts"; readonly prompts: readonly Prompt[] }
  | { readonly kind: "key would do" | "password expired" };

interface KeyOffer {
  readonly blob: Buffer;
  readonly algorithm: string;
  /** Whether the signature should cover the host key too, where the server knows that form. */
  readonly hostBound: boolean;
}

/**
 * The requests of a login, one at a time. ssh2's own cannot carry a certificate, and after a key they hide
 * which methods are left. To be made right after `connect`.
 */
export class UserAuth {
  readonly #protocol: Protocol;
  readonly #user: string;
  readonly #extensions = new Map<string, string>();
  #proof: Omit<Binding, "sessionId"> | undefined;
  #reply: Deferred<Reply> | undefined;
  #said = "";

  constructor(client: Client, user: string) {
    this.#protocol = protocolOf(client);
    this.#user = user;
    const handlers = this.#protocol._handlers;
    // A banner before the first reply is the site's greeting to everyone. Later ones come from PAM.
    let answered = false;
    const tell = (reply: Reply): void => {
      answered = true;
      this.#reply?.resolve(reply);
    };
    handlers.USERAUTH_BANNER = (_protocol, text) => {
      if (answered) this.#said = text;
    };
    handlers.USERAUTH_FAILURE = (_protocol, methods, partial) => tell({ kind: "failure", methods, partial });
    handlers.USERAUTH_PK_OK = () => tell({ kind: "key would do" });
    handlers.USERAUTH_PASSWD_CHANGEREQ = () => tell({ kind: "password expired" });
    handlers.USERAUTH_INFO_REQUEST = (_protocol, _name, text, prompts) => {
      if (text && prompts.length === 0) this.#said = text;
      tell({ kind: "prompts", prompts });
    };
    filterMessages(this.#protocol, (message) => {
      if (message[0] === KEX_REPLY) this.#proof ??= readProof(message);
      if (message[0] === EXT_INFO) this.#noteExtensions(message);
      return message;
    });
  }

  /** The host's last words about this login, such as why it takes none just now. */
  get said(): string {
    return printable(this.#said.slice(0, KEPT_CHARACTERS));
  }

  /** From the first key exchange. */
  get binding(): Binding {
    if (!this.#proof) throw new Error("the server skipped the key exchange");
    return { ...this.#proof, sessionId: this.#protocol._kex.sessionID };
  }

  /** A server too old to name any knows RSA only with SHA-1. */
  get signatureAlgorithms(): readonly string[] {
    return this.#extensions.get("server-sig-algs")?.split(",") ?? ["ssh-rsa"];
  }

  none(): Promise<Reply> {
    return this.#ask(() => this.#protocol.authNone(this.#user));
  }

  password(password: string): Promise<Reply> {
    return this.#ask(() => this.#protocol.authPassword(this.#user, password));
  }

  keyboard(): Promise<Reply> {
    return this.#ask(() => this.#protocol.authKeyboard(this.#user));
  }

  answer(answers: string[]): Promise<Reply> {
    return this.#ask(() => this.#protocol.authInfoRes(answers));
  }

  /** Without a signature, it asks whether the key would do. */
  key(offer: KeyOffer, signature?: Buffer): Promise<Reply> {
    const request = this.#keyRequest(offer, signature !== undefined);
    return this.#ask(() => {
      // ssh2 reads the answer by the method that it finds here.
      this.#protocol._authsQueue.push("publickey");
      sendMessage(this.#protocol, signature ? Buffer.concat([request, wireString(signature)]) : request);
    });
  }

  dataToSign(offer: KeyOffer): Buffer {
    return Buffer.concat([wireString(this.binding.sessionId), this.#keyRequest(offer, true)]);
  }

  #keyRequest({ blob, algorithm, hostBound }: KeyOffer, signed: boolean): Buffer {
    const bound = signed && hostBound && this.#extensions.get("publickey-hostbound@openssh.com") === "0";
    const text = (word: string): Buffer => wireString(Buffer.from(word));
    return Buffer.concat([
      Buffer.of(USERAUTH_REQUEST),
      ...[this.#user, "ssh-connection", bound ? HOST_BOUND : "publickey"].map(text),
      Buffer.of(Number(signed)),
      text(algorithm),
      wireString(blob),
      ...(bound ? [wireString(this.binding.hostKey)] : []),
    ]);
  }

  #ask(send: () => void): Promise<Reply> {
    this.#reply = deferred<Reply>();
    send();
    return this.#reply.promise;
  }

  #noteExtensions(message: Buffer): void {
    const reader = new WireReader(message, 1);
    this.#extensions.clear();
    for (let left = reader.number(); left > 0; left--)
      this.#extensions.set(reader.string().toString(), reader.string().toString());
  }
}

function readProof(message: Buffer): Omit<Binding, "sessionId"> {
  const reader = new WireReader(Buffer.from(message), 1);
  const hostKey = reader.string();
  reader.string();
  return { hostKey, signature: reader.string() };
}
