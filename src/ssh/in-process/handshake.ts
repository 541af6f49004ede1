import type { Duplex } from "node:stream";
import type { Algorithms } from "ssh2";
import { CodedError, causeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { Agent } from "../auth/agent.js";
import type { Identities } from "../auth/identities.js";
import type { Target } from "../config/target.js";
import { dropped, NeedsSystemSsh } from "../connection.js";
import type { SshContext } from "../context.js";
import type { Attempt } from "../limits/attempt.js";
import { Authentication } from "./authenticate.js";
import { Ssh2Connection } from "./connection.js";
import { explainDial, SOFTWARE } from "./socket.js";
import { declineGlobalRequests, forwardAgent } from "./ssh2/channels.js";
import { useOwnExchanges, withStandIn } from "./ssh2/key-exchange.js";
import { loadSsh2 } from "./ssh2/load.js";
import { allowMessagesInRekey } from "./ssh2/strict-kex.js";
import { UserAuth } from "./ssh2/userauth.js";

export interface Handshake {
  readonly target: Target;
  readonly identities: Identities;
  readonly hostKeyAlgorithms: readonly string[];
  /** Throws to refuse the key. `suspect` lets the login go on, with keys alone. */
  verify(key: Buffer): "trusted" | "suspect";
}

/** Takes a link from its first byte to a login. The link is destroyed on failure. */
export function shakeHands(
  link: Duplex,
  handshake: Handshake,
  attempt: Attempt,
  context: SshContext,
): Promise<Ssh2Connection> {
  const { target } = handshake;
  const { deadline } = attempt;
  return new Promise((resolve, reject) => {
    const client = new (loadSsh2().Client)();
    let hostKey: Buffer | undefined;
    let suspect = false;
    let server: UserAuth;
    let authentication: Authentication | undefined;
    let ready = false;
    const fail = (error: unknown): void => {
      if (ready) return;
      authentication?.close();
      const said = authentication && server.said;
      if (said && error instanceof CodedError && /^E(ACCES|CONNRESET|PROTO)$/.test(error.code))
        reject(new CodedError(error.code, `${error.message}; the host said: ${said}`));
      else reject(error);
      link.destroy();
    };
    // It gives ssh2 no method to try, so that all requests are our own.
    const authHandler = (): void => {
      if (authentication) return;
      authentication = new Authentication(server, handshake, context, attempt, suspect);
      authentication.run().catch(fail);
    };

    // It has to return a literal boolean: ssh2 takes a promise for a yes.
    const hostVerifier = (key: Buffer): boolean => {
      if (hostKey) return hostKey.equals(key);
      attempt.connected();
      try {
        suspect = handshake.verify(key) === "suspect";
      } catch (error) {
        fail(error);
        return false;
      }
      hostKey = key;
      deadline.stage = "while logging in";
      return true;
    };

    deadline.signal.addEventListener("abort", () => fail(deadline.signal.reason), { once: true });
    client.on("error", (error) => fail(explainFailure(error, target, hostKey !== undefined)));
    client.once("handshake", ({ kex }) => context.reporter.note(`${target.host.name}: key exchange ${kex}`));
    client.on("close", () => fail(hostKey ? closedAtLogin("") : dropped()));
    deadline.stage = "waiting for the server's greeting";
    client.once("ready", () => {
      ready = true;
      authentication?.close();
      const { forwardedAgent } = target;
      if (forwardedAgent && !suspect)
        forwardAgent(client, () => Agent.forward(forwardedAgent, server.binding));
      resolve(new Ssh2Connection(client, link, target));
    });
    try {
      deadline.signal.throwIfAborted();
      const { kex, cipher, hmac } = target.algorithms;
      client.connect({
        sock: link,
        // `dialTcp` has sent this already.
        ident: SOFTWARE,
        username: target.user,
        hostVerifier,
        authHandler,
        algorithms: {
          kex: withStandIn(kex),
          cipher,
          hmac,
          serverHostKey: handshake.hostKeyAlgorithms,
          compress: ["none"],
        } as Algorithms,
        readyTimeout: 0,
        keepaliveInterval: target.keepaliveMs,
        keepaliveCountMax: Infinity,
      });
      server = new UserAuth(client, target.user);
      useOwnExchanges(client, kex);
      allowMessagesInRekey(client);
      declineGlobalRequests(client);
      link.once("data", () => {
        attempt.heard();
        deadline.stage = "during the key exchange";
      });
    } catch (error) {
      // OpenSSL in FIPS mode lacks some of what ssh2 would offer.
      fail(/^Unsupported algorithm/.test(causeOf(error)) ? new NeedsSystemSsh(causeOf(error)) : error);
    }
  });
}

function closedAtLogin(why: string): CodedError {
  return new CodedError("ECONNRESET", `the connection was closed during login${why}`);
}

function explainFailure(error: Error & { level?: string }, target: Target, exchanged: boolean): Error {
  const text = printable(causeOf(error));
  if (error.level === "client-socket")
    return exchanged ? closedAtLogin(`: ${text}`) : explainDial(error, target);
  if (/before handshake/.test(text)) return dropped();
  const missing = /no matching (.*)/.exec(text)?.[1];
  if (missing) return new NeedsSystemSsh(`the server and ssh2 have no ${missing} in common`);
  if (/too many authentication failures/i.test(text)) {
    const cure = "name the right key with -i, or set IdentitiesOnly yes";
    return new CodedError("EACCES", `login as ${target.user} was refused after too many keys; ${cure}`);
  }
  return new CodedError("EPROTO", `the SSH handshake failed: ${text}`);
}
