import { type Deferred, deferred } from "../../base/async.js";
import { printable } from "../../base/text.js";
import type { Binding } from "../auth/agent.js";
import { wireString } from "../keys/wire.js";
import type { Login, LoginEvent, LoginRequest, Reply } from "./login.js";

const USERAUTH_REQUEST = 50;
const HOST_BOUND = "publickey-hostbound-v00@openssh.com";
const KEPT_CHARACTERS = 500;

interface KeyOffer {
  readonly blob: Buffer;
  readonly algorithm: string;
  /** Whether the signature should cover the host key too, where the server knows that form. */
  readonly hostBound: boolean;
}

/** A server that waits for a login. A request that succeeds gets no reply. */
export class UserAuth {
  /** From the first key exchange. */
  readonly binding: Binding;
  /** A server too old to name any knows RSA only with SHA-1. */
  signatureAlgorithms: readonly string[] = ["ssh-rsa"];
  /** The host's last words about this login. */
  said = "";
  readonly #login: Login;
  readonly #user: string;
  #takesHostBound = false;
  #reply: Deferred<Reply> | undefined;

  constructor(login: Login, user: string, binding: Binding) {
    this.#login = login;
    this.#user = user;
    this.binding = binding;
  }

  onEvent(event: LoginEvent): void {
    if (event.type === "reply") this.#reply?.resolve(event.reply);
    else if (event.type === "said") this.said = printable(event.text.slice(0, KEPT_CHARACTERS));
    else if (event.type === "extensions") {
      this.signatureAlgorithms = event.signatures?.split(",") ?? ["ssh-rsa"];
      this.#takesHostBound = event.hostBound;
    }
  }

  ask(request: LoginRequest): Promise<Reply> {
    this.#reply = deferred<Reply>();
    this.#login.request(request);
    return this.#reply.promise;
  }

  /** Without a signature, it asks whether the key would do. */
  key(offer: KeyOffer, signature?: Buffer): Promise<Reply> {
    const request = this.#keyRequest(offer, signature !== undefined);
    const message = signature ? Buffer.concat([request, wireString(signature)]) : request;
    return this.ask({ type: "key", base64: message.toString("base64") });
  }

  dataToSign(offer: KeyOffer): Buffer {
    return Buffer.concat([wireString(this.binding.sessionId), this.#keyRequest(offer, true)]);
  }

  #keyRequest({ blob, algorithm, hostBound }: KeyOffer, signed: boolean): Buffer {
    const bound = signed && hostBound && this.#takesHostBound;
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
}
