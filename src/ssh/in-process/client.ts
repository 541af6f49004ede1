import type { Duplex } from "node:stream";
import type { Algorithms } from "ssh2";
import { CodedError, causeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { Agent, type Binding } from "../auth/agent.js";
import { CLOSED, dropped, NeedsSystemSsh } from "../connection.js";
import { Ssh2Connection } from "./connection.js";
import type { ClientSettings, Login, LoginListener, LoginRequest, StartLogin } from "./login.js";
import { dialTcp, explainDial, SOFTWARE } from "./socket.js";
import { declineGlobalRequests, forwardAgent } from "./ssh2/channels.js";
import { useOwnExchanges, withStandIn } from "./ssh2/key-exchange.js";
import { loadSsh2 } from "./ssh2/load.js";
import { makeOwnPackets } from "./ssh2/packets.js";
import { allowMessagesInRekey } from "./ssh2/strict-kex.js";
import { takeOverUserAuth } from "./ssh2/userauth.js";

/** With more logins than this under way, others use the time for which one waits. */
const BUSY_LOGINS = 16;

let underWay = 0;

export const onThisThread: StartLogin<Ssh2Connection> = (settings, listener) =>
  new Ssh2Login(settings, listener);

/** Takes a link from its first byte to a login, as it is told. The link is destroyed on failure. */
export class Ssh2Login implements Login {
  readonly #settings: ClientSettings;
  readonly #listener: LoginListener<Ssh2Connection>;
  #over = false;
  #cutOff: () => void;
  #send: ((request: LoginRequest) => void) | undefined;
  #hostKey: Buffer | undefined;
  #binding: Binding | undefined;
  /** The first request, once it has come. */
  #trust: { readonly forwardedAgent: string | undefined } | undefined;

  /** Without a link, it connects by TCP. */
  constructor(settings: ClientSettings, listener: LoginListener<Ssh2Connection>, link?: Duplex) {
    this.#settings = settings;
    this.#listener = listener;
    underWay++;
    if (link) {
      this.#cutOff = () => link.destroy();
      queueMicrotask(() => this.#start(link));
      return;
    }
    const dialling = new AbortController();
    this.#cutOff = () => dialling.abort(CLOSED);
    dialTcp(settings, dialling.signal).then(
      (socket) => this.#start(socket),
      (error) => this.#fail(error),
    );
  }

  request(request: LoginRequest): void {
    if (this.#over) return;
    if (request.type === "none") this.#trust = request;
    try {
      this.#send?.(request);
    } catch (error) {
      this.#fail(error);
    }
  }

  abort(): void {
    if (this.#end()) this.#cutOff();
  }

  /** False if it had ended before. */
  #end(): boolean {
    if (this.#over) return false;
    this.#over = true;
    underWay--;
    return true;
  }

  #fail(error: unknown): void {
    if (!this.#end()) return;
    this.#listener.onFailure(error);
    this.#cutOff();
  }

  #start(link: Duplex): void {
    this.#cutOff = () => link.destroy();
    if (this.#over) this.#cutOff();
    else
      try {
        this.#connect(link);
      } catch (error) {
        // OpenSSL in FIPS mode lacks some of what ssh2 would offer.
        this.#fail(
          /^Unsupported algorithm/.test(causeOf(error)) ? new NeedsSystemSsh(causeOf(error)) : error,
        );
      }
  }

  #connect(link: Duplex): void {
    const { user, algorithms } = this.#settings;
    const tell: LoginListener<never>["onEvent"] = (event) => this.#over || this.#listener.onEvent(event);
    tell({ type: "connected" });
    const client = new (loadSsh2().Client)();
    const exchanged = (): boolean => this.#hostKey !== undefined;
    client.on(
      "error",
      (error) => this.#over || this.#fail(explainFailure(error, this.#settings, exchanged())),
    );
    client.on("close", () => this.#over || this.#fail(exchanged() ? closedAtLogin("") : dropped()));
    client.once("ready", () => {
      const [trust, binding] = [this.#trust, this.#binding];
      if (!trust || !binding)
        return this.#fail(new CodedError("EPROTO", "the server answered a login out of turn"));
      if (!this.#end()) return;
      const { forwardedAgent } = trust;
      if (forwardedAgent) forwardAgent(client, () => Agent.forward(forwardedAgent, binding));
      this.#listener.onReady(new Ssh2Connection(client, link, this.#settings));
    });
    client.connect({
      sock: link,
      // `dialTcp` has sent this already.
      ident: SOFTWARE,
      username: user,
      // The first key is judged once the server has proved that it holds it. ssh2 takes a promise for a yes.
      hostVerifier: (key: Buffer): boolean => {
        this.#hostKey ??= Buffer.from(key);
        return this.#hostKey.equals(key);
      },
      // It gives ssh2 no method to try, so that all requests are our own.
      authHandler: () => {},
      algorithms: { ...algorithms, kex: withStandIn(algorithms.kex), compress: ["none"] } as Algorithms,
      readyTimeout: 0,
    });
    this.#send = takeOverUserAuth(client, user, tell, (kex, sessionId, signature) => {
      const hostKey = this.#hostKey as Buffer;
      this.#binding = { hostKey, sessionId, signature };
      tell({ type: "exchanged", kex, bytes: [hostKey, sessionId, signature] });
    });
    useOwnExchanges(client, algorithms.kex);
    makeOwnPackets(client);
    allowMessagesInRekey(client);
    declineGlobalRequests(client, () => underWay < BUSY_LOGINS);
    link.once("data", () => tell({ type: "heard" }));
  }
}

function closedAtLogin(why: string): CodedError {
  return new CodedError("ECONNRESET", `the connection was closed during login${why}`);
}

function explainFailure(
  error: Error & { level?: string },
  { tcp, user }: ClientSettings,
  exchanged: boolean,
): Error {
  const text = printable(causeOf(error));
  if (error.level === "client-socket")
    return exchanged ? closedAtLogin(`: ${text}`) : explainDial(error, tcp.port);
  if (/before handshake/.test(text)) return dropped();
  const missing = /no matching (.*)/.exec(text)?.[1];
  if (missing) return new NeedsSystemSsh(`the server and ssh2 have no ${missing} in common`);
  if (/too many authentication failures/i.test(text)) {
    const cure = "name the right key with -i, or set IdentitiesOnly yes";
    return new CodedError("EACCES", `login as ${user} was refused after too many keys; ${cure}`);
  }
  return new CodedError("EPROTO", `the SSH handshake failed: ${text}`);
}
