import { connect, type Socket } from "node:net";
import { type Deferred, deferred } from "../../base/async.js";
import { WireReader, wireNumber, wireString } from "../keys/wire.js";

const [LIST, KEYS, SIGN, SIGNATURE] = [11, 12, 13, 14];
const SIGN_FLAGS: Record<string, number> = { "rsa-sha2-256": 2, "rsa-sha2-512": 4 };

/**
 * A client of ssh-agent. ssh2's own opens a connection for each request, and hides the certificates and FIDO
 * keys that tell us a host needs the system's ssh.
 */
export class Agent {
  readonly #path: string;
  readonly #pending: Deferred<Buffer>[] = [];
  #socket: Socket | undefined;
  #keys: Promise<Buffer[]> | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /** Public keys. An agent that has gone has none, as for ssh. */
  keys(): Promise<Buffer[]> {
    this.#keys ??= this.#request(Buffer.of(LIST), KEYS)
      .then((reply) =>
        Array.from({ length: reply.number() }, () => {
          const blob = reply.string();
          reply.string();
          return blob;
        }),
      )
      .catch(() => []);
    return this.#keys;
  }

  async sign(blob: Buffer, data: Buffer, algorithm: string): Promise<Buffer> {
    const parts = [
      Buffer.of(SIGN),
      wireString(blob),
      wireString(data),
      wireNumber(SIGN_FLAGS[algorithm] ?? 0),
    ];
    const signature = new WireReader((await this.#request(Buffer.concat(parts), SIGNATURE)).string());
    signature.string();
    return signature.string();
  }

  forgetKeys(): void {
    this.#keys = undefined;
  }

  close(): void {
    this.#socket?.destroy();
  }

  async #request(body: Buffer, expected: number): Promise<WireReader> {
    const reply = deferred<Buffer>();
    this.#pending.push(reply);
    this.#socket ??= this.#connect();
    this.#socket.write(wireString(body));
    const bytes = await reply.promise;
    if (bytes[0] !== expected) throw new Error("the agent refused");
    return new WireReader(bytes, 1);
  }

  #connect(): Socket {
    let unread = Buffer.alloc(0);
    return connect(this.#path)
      .on("data", (chunk) => {
        unread = Buffer.concat([unread, chunk]);
        while (unread.length >= 4 && unread.length >= 4 + unread.readUInt32BE()) {
          const end = 4 + unread.readUInt32BE();
          this.#pending.shift()?.resolve(unread.subarray(4, end));
          unread = unread.subarray(end);
        }
      })
      .on("error", () => undefined)
      .on("close", () => {
        this.#socket = undefined;
        for (const reply of this.#pending.splice(0)) reply.reject(new Error("the agent has gone"));
      });
  }
}
