import type { Client, Prompt } from "ssh2";

export interface NameList {
  array: readonly string[];
}

export interface Offer {
  constructor: new (lists: object) => Offer;
  lists: Record<"kex" | "serverHostKey", NameList> & Record<"cs" | "sc", Record<string, NameList>>;
}

/** One key exchange. ssh2 makes a new one for each rekeying. */
export interface Exchange {
  sessionID: Buffer;
  negotiated: { kex: string; cs: { cipher: string } };
  _remoteKexinit: Buffer;
  start(): void;
  getPublicKey(): Buffer;
  convertPublicKey(key: Buffer): Buffer;
  computeSecret(reply: Buffer): Buffer | Error;
}

export interface Cipher {
  allocPacket(payloadLength: number): Buffer;
  encrypt(packet: Buffer): void;
}

/** What we use of the object behind a client. It exists once `connect` has been called. */
export interface Protocol {
  _offer: Offer;
  _kex: Exchange;
  _cipher: Cipher;
  _strictMode: boolean;
  _authsQueue: string[];
  _packetRW: {
    read: { read(payload: Buffer): Buffer };
    write: { allocStart: number; alloc(size: number): Buffer; finalize(packet: Buffer): Buffer };
  };
  _handlers: {
    GLOBAL_REQUEST(protocol: Protocol, name: string, wantReply: boolean): void;
    USERAUTH_FAILURE(protocol: Protocol, methods: string[], partial: boolean): void;
    USERAUTH_BANNER(protocol: Protocol, text: string): void;
    SERVICE_ACCEPT(): void;
    USERAUTH_PK_OK(): void;
    USERAUTH_PASSWD_CHANGEREQ(): void;
    USERAUTH_INFO_REQUEST(protocol: Protocol, name: string, text: string, prompts: Prompt[]): void;
  };
  service(name: string): void;
  authNone(user: string): void;
  authPassword(user: string, password: string): void;
  authKeyboard(user: string): void;
  authInfoRes(answers: string[]): void;
  exec(channel: number, command: string, wantReply: boolean): void;
  openssh_agentForward(channel: number, wantReply: boolean): void;
  requestFailure(): void;
  ping(): void;
}

export function protocolOf(client: Client): Protocol {
  return (client as unknown as { _protocol: Protocol })._protocol;
}

/** Passes each decrypted message through `filter` before ssh2 sees it. */
export function filterMessages({ _packetRW: packets }: Protocol, filter: (message: Buffer) => Buffer): void {
  const earlier = Object.getOwnPropertyDescriptor(packets, "read")?.set;
  let reader = packets.read;
  const attach = (next: typeof reader): void => {
    const read = next.read.bind(next);
    next.read = (payload) => filter(read(payload));
    reader = next;
  };
  attach(reader);
  // Each key exchange brings a new reader.
  Object.defineProperty(packets, "read", {
    get: () => reader,
    set(next: typeof reader) {
      earlier?.(next);
      attach(next);
    },
  });
}

export function sendMessage(protocol: Protocol, message: Buffer): void {
  const { write } = protocol._packetRW;
  const packet = write.alloc(message.length);
  packet.set(message, write.allocStart);
  require("ssh2/lib/protocol/utils.js").sendPacket(protocol, write.finalize(packet));
}
