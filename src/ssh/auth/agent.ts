import { connect, type Socket } from "node:net";
import pLimit, { type LimitFunction } from "p-limit";
import { cached, type Deferred, deferred, ignore } from "../../base/async.js";
import { WireReader, wireNumber, wireString } from "../keys/wire.js";
import { Recent } from "./recent.js";

const [SUCCESS, LIST, KEYS, SIGN, SIGNATURE, EXTENSION] = [6, 11, 12, 13, 14, 27];
const SIGN_FLAGS: Record<string, number> = { "rsa-sha2-256": 2, "rsa-sha2-512": 4 };

/** A Unix socket whose backlog is full refuses at once, so only a few may wait for the agent to accept them. */
const MOST_CONNECTING = 32;
const connecting = new Map<string, LimitFunction>();

/** Proves to an agent which host a session is with, so that it can apply the limits of `ssh-add -h`. */
export interface Binding {
  readonly hostKey: Buffer;
  readonly sessionId: Buffer;
  readonly signature: Buffer;
}

/** A connection to ssh-agent. ssh2's own client cannot bind it to a host, and hides certificates and FIDO keys. */
export class Agent {
  readonly #path: string;
  readonly #pending: Deferred<Buffer>[] = [];
  readonly #keys = new Recent(() => this.#list().catch(() => []));
  #socket: Socket | undefined;
  #bound: Promise<unknown> | undefined;
  #closed = false;

  /** A connection to hand to a host, which the agent knows to be forwarded there. */
  static async forward(path: string, binding: Binding): Promise<Socket> {
    const agent = new Agent(path);
    await agent.#bind(binding, true);
    // It is never opened anew, since that one would be free of the limits.
    if (!agent.#socket) throw new Error("the agent has gone");
    return agent.#socket.removeAllListeners("data").pause();
  }

  constructor(path: string) {
    this.#path = path;
  }

  /** Another connection, for one login: a binding lasts as long as its connection. */
  boundTo(binding: Binding): Agent {
    const agent = new Agent(this.#path);
    agent.#bound = agent.#bind(binding, false);
    return agent;
  }

  /** Public keys and certificates. An agent that has gone has none, as for ssh. */
  keys(): Promise<Buffer[]> {
    return this.#keys.get();
  }

  /** The signature is in SSH's form, with the name of its algorithm. */
  async sign(blob: Buffer, data: Buffer, algorithm: string): Promise<Buffer> {
    await this.#bound;
    const parts = [wireString(blob), wireString(data), wireNumber(SIGN_FLAGS[algorithm] ?? 0)];
    return (await this.#request(SIGN, parts, SIGNATURE)).string();
  }

  forgetKeys(): void {
    this.#keys.forget();
  }

  close(): void {
    this.#closed = true;
    this.#socket?.destroy();
  }

  async #list(): Promise<Buffer[]> {
    await this.#bound;
    const reply = await this.#request(LIST, [], KEYS);
    return Array.from({ length: reply.number() }, () => {
      const blob = reply.string();
      reply.string();
      return blob;
    });
  }

  /** An agent that does not know the request has no limits to apply, so its refusal is no matter. */
  #bind({ hostKey, sessionId, signature }: Binding, forwarding: boolean): Promise<unknown> {
    const strings = [Buffer.from("session-bind@openssh.com"), hostKey, sessionId, signature].map(wireString);
    const parts = [...strings, Buffer.of(Number(forwarding))];
    const limit = cached(connecting, this.#path, () => pLimit(MOST_CONNECTING));
    return limit(() => this.#request(EXTENSION, parts, SUCCESS)).catch(ignore);
  }

  async #request(type: number, parts: Buffer[], expected: number): Promise<WireReader> {
    if (this.#closed) throw new Error("the agent has gone");
    const reply = deferred<Buffer>();
    this.#pending.push(reply);
    this.#socket ??= this.#connect();
    this.#socket.write(wireString(Buffer.concat([Buffer.of(type), ...parts])));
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
      .on("error", ignore)
      .on("close", () => {
        this.#socket = undefined;
        for (const reply of this.#pending.splice(0)) reply.reject(new Error("the agent has gone"));
      });
  }
}
