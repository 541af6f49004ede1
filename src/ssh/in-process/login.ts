// A login has two halves. handshake.ts decides: whom to trust, which key to try, how long to wait. client.ts moves and
// encrypts the bytes, and may do that on another thread. So all that passes between them is plain data.
import type { Prompt } from "ssh2";
import { isOn, keepaliveCountAtLogin, type Target } from "../config/target.js";

/** Long enough to outlast a lost packet, so that a name leads to its first address whenever that one is up. */
const HEAD_START_MS = 2000;

export type ClientSettings = ReturnType<typeof clientSettings>;

export function clientSettings(target: Target, hostKeyAlgorithms: readonly string[]) {
  const { settings, user, keepaliveMs, keepaliveCount } = target;
  const { kex, cipher, hmac } = target.algorithms;
  return {
    tcp: {
      host: target.hostname,
      port: target.port,
      family: { inet: 4, inet6: 6 }[settings.first("addressfamily")?.toLowerCase() ?? ""],
      localAddress: settings.first("bindaddress"),
      keepAlive: isOn(target, "tcpkeepalive", true),
    },
    headStartMs: Math.min(HEAD_START_MS, target.connectMs / 4),
    user,
    algorithms: { kex, cipher, hmac, serverHostKey: hostKeyAlgorithms },
    variables: settings.all("setenv") ?? [],
    keepalive: { everyMs: keepaliveMs, count: keepaliveCount, countAtLogin: keepaliveCountAtLogin(target) },
  };
}

/** The requests of a login, one at a time. */
export type LoginRequest =
  /** Always the first. It says that the host key will do, and until then the host is not even told the user's name. */
  | { readonly type: "none"; readonly forwardedAgent: string | undefined }
  | { readonly type: "password"; readonly password: string }
  | { readonly type: "keyboard" }
  | { readonly type: "answers"; readonly answers: string[] }
  | { readonly type: "key"; readonly base64: string };

/** A success is no reply. */
export type Reply =
  | { readonly kind: "failure"; readonly methods: readonly string[]; readonly partial: boolean }
  | { readonly kind: "prompts"; readonly prompts: readonly Prompt[] }
  | { readonly kind: "key would do" | "password expired" };

export type LoginEvent =
  | { readonly type: "connected" }
  /** The server has sent something. */
  | { readonly type: "heard" }
  /** It has proved that it holds this key. */
  | {
      readonly type: "exchanged";
      readonly kex: string;
      readonly bytes: readonly [hostKey: Buffer, sessionId: Buffer, signature: Buffer];
    }
  | { readonly type: "extensions"; readonly signatures: string | undefined; readonly hostBound: boolean }
  /** Words about this login, such as why the host takes none just now. */
  | { readonly type: "said"; readonly text: string }
  | { readonly type: "reply"; readonly reply: Reply };

/** Nothing is called before the login has been returned, or after its success or failure. */
export interface LoginListener<C> {
  onEvent(event: LoginEvent): void;
  onReady(connection: C): void;
  onFailure(error: unknown): void;
}

export interface Login {
  request(request: LoginRequest): void;
  /** Drops the link. Only before `onReady`. */
  abort(): void;
}

export type StartLogin<C> = (settings: ClientSettings, listener: LoginListener<C>) => Login;
