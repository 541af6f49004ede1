import { onAbort } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import type { Identities } from "../auth/identities.js";
import type { Target } from "../config/target.js";
import type { SshContext } from "../context.js";
import type { Attempt } from "../limits/attempt.js";
import { Authentication } from "./authenticate.js";
import { clientSettings, type LoginEvent, type StartLogin } from "./login.js";
import { UserAuth } from "./userauth.js";

export interface Handshake {
  readonly target: Target;
  readonly identities: Identities;
  readonly hostKeyAlgorithms: readonly string[];
  /** Throws to refuse the key. `suspect` lets the login go on, with keys alone. */
  verify(key: Buffer): "trusted" | "suspect";
}

/** Steers one login, from its start to a connection. */
export function shakeHands<C>(
  start: StartLogin<C>,
  handshake: Handshake,
  attempt: Attempt,
  context: SshContext,
): Promise<C> {
  const { target } = handshake;
  const { deadline } = attempt;
  return new Promise((resolve, reject) => {
    let server: UserAuth | undefined;
    let authentication: Authentication | undefined;
    let over = false;
    const end = (): void => {
      over = true;
      authentication?.close();
    };
    const fail = (error: unknown): void => {
      if (over) return;
      end();
      login.abort();
      if (server?.said && error instanceof CodedError && /^E(ACCES|CONNRESET|PROTO)$/.test(error.code))
        reject(new CodedError(error.code, `${error.message}; the host said: ${server.said}`));
      else reject(error);
    };
    const authenticate = async ({
      kex,
      bytes,
    }: Extract<LoginEvent, { type: "exchanged" }>): Promise<never> => {
      const [hostKey, sessionId, signature] = bytes;
      attempt.connected();
      const suspect = handshake.verify(hostKey) === "suspect";
      context.reporter.note(`${target.host.name}: key exchange ${kex}`);
      deadline.stage = "while logging in";
      server = new UserAuth(login, target.user, { hostKey, sessionId, signature });
      authentication = new Authentication(server, handshake, context, attempt, suspect);
      return authentication.run();
    };
    const login = start(clientSettings(target, handshake.hostKeyAlgorithms), {
      onEvent: (event) => {
        if (event.type === "connected") deadline.stage = "waiting for the server's greeting";
        else if (event.type === "heard") {
          attempt.heard();
          deadline.stage = "during the key exchange";
        } else if (event.type === "exchanged") authenticate(event).catch(fail);
        else server?.onEvent(event);
      },
      onReady: (connection) => {
        end();
        resolve(connection);
      },
      onFailure: fail,
    });
    onAbort(deadline.signal, () => fail(deadline.signal.reason));
  });
}
