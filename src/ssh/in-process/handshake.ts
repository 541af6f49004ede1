import type { Duplex } from "node:stream";
import type { Algorithms } from "ssh2";
import { CodedError, causeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { Target } from "../config/target.js";
import { dropped, NeedsSystemSsh } from "../connection.js";
import type { SshContext } from "../context.js";
import type { Attempt } from "../handshakes.js";
import type { Identities } from "../login/identities.js";
import { Authentication } from "./authenticate.js";
import { Ssh2Connection } from "./connection.js";
import { explainDial } from "./socket.js";
import { loadSsh2, shortenLogin, stopForwardingAgent } from "./ssh2.js";

export interface HandshakePlan {
  readonly target: Target;
  readonly identities: Identities;
  readonly hostKeyAlgorithms: readonly string[];
  /** Throws to refuse the key. `suspect` lets the login go on, with keys alone. */
  verify(key: Buffer): "trusted" | "suspect";
}

/** Takes a link from its first byte to a login. The link is destroyed on failure. */
export function shakeHands(
  link: Duplex,
  plan: HandshakePlan,
  attempt: Attempt,
  context: SshContext,
): Promise<Ssh2Connection> {
  const { target } = plan;
  const { deadline } = attempt;
  return new Promise((resolve, reject) => {
    const client = new (loadSsh2().Client)();
    let hostKey: Buffer | undefined;
    let ready = false;
    const fail = (error: unknown): void => {
      if (ready) return;
      reject(error);
      link.destroy();
    };
    const authentication = new Authentication(target, plan.identities, context, deadline, fail);

    // It has to return a literal boolean: ssh2 takes a promise for a yes.
    const hostVerifier = (key: Buffer): boolean => {
      if (hostKey) return hostKey.equals(key);
      try {
        authentication.suspect = plan.verify(key) === "suspect";
      } catch (error) {
        fail(error);
        return false;
      }
      if (authentication.suspect) stopForwardingAgent(client);
      hostKey = key;
      deadline.stage = "while logging in";
      return true;
    };

    deadline.signal.addEventListener("abort", () => fail(deadline.signal.reason), { once: true });
    client.on("error", (error) => {
      // A key that could not sign is passed over; the login goes on with the next.
      if (error.level !== "agent") fail(explainFailure(error, target, hostKey !== undefined));
    });
    client.on("close", () => fail(hostKey ? closedAtLogin("") : dropped()));
    deadline.stage = "waiting for the server's greeting";
    client.once("ready", () => {
      ready = true;
      resolve(new Ssh2Connection(client, link, target));
    });
    try {
      deadline.signal.throwIfAborted();
      const { kex, cipher, hmac } = target.algorithms;
      client.connect({
        sock: link,
        username: target.user,
        hostVerifier,
        authHandler: authentication.handler(),
        algorithms: {
          kex,
          cipher,
          hmac,
          serverHostKey: plan.hostKeyAlgorithms,
          compress: ["none"],
        } as Algorithms,
        agent: target.forwardedAgent,
        agentForward: target.forwardedAgent !== undefined,
        readyTimeout: 0,
        keepaliveInterval: target.keepaliveMs,
        keepaliveCountMax: Infinity,
      });
      shortenLogin(client);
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
