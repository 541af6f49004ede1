import type { Client } from "ssh2";
import { WireReader } from "../../keys/wire.js";
import type { LoginEvent, LoginRequest, Reply } from "../login.js";
import { filterMessages, protocolOf, sendMessage } from "./protocol.js";

const [EXT_INFO, KEX_REPLY] = [7, 31];

/**
 * ssh2's own requests cannot carry a certificate, and after a key they hide which methods are left. Returns the
 * function that sends ours. To be called right after `connect`.
 */
export function takeOverUserAuth(
  client: Client,
  user: string,
  tell: (event: LoginEvent) => void,
  onExchanged: (kex: string, sessionId: Buffer, signature: Buffer) => void,
): (request: LoginRequest) => void {
  const protocol = protocolOf(client);
  const handlers = protocol._handlers;
  let signature: Buffer | undefined;
  // A banner before the first reply is the site's greeting to everyone. Later ones come from PAM.
  let answered = false;
  const reply = (given: Reply): void => {
    answered = true;
    tell({ type: "reply", reply: given });
  };
  handlers.USERAUTH_BANNER = (_protocol, text) => answered && tell({ type: "said", text });
  handlers.USERAUTH_FAILURE = (_protocol, methods, partial) => reply({ kind: "failure", methods, partial });
  handlers.USERAUTH_PK_OK = () => reply({ kind: "key would do" });
  handlers.USERAUTH_PASSWD_CHANGEREQ = () => reply({ kind: "password expired" });
  handlers.USERAUTH_INFO_REQUEST = (_protocol, _name, text, prompts) => {
    if (text && prompts.length === 0) tell({ type: "said", text });
    reply({ kind: "prompts", prompts });
  };
  filterMessages(protocol, (message) => {
    if (message[0] === KEX_REPLY) signature ??= readSignature(message);
    if (message[0] === EXT_INFO) tell(readExtensions(message));
    return message;
  });
  // The first request waits for the service. Sent sooner, Nagle holds its answer until our delayed ACK, 40 ms later.
  const service = protocol.service.bind(protocol);
  protocol.service = (name) => {
    const proof = signature;
    if (!proof) throw new Error("the server skipped the key exchange");
    handlers.SERVICE_ACCEPT = () => {
      handlers.SERVICE_ACCEPT = () => {};
      onExchanged(protocol._kex.negotiated.kex, protocol._kex.sessionID, proof);
    };
    service(name);
  };

  return (request) => {
    if (request.type === "none") protocol.authNone(user);
    else if (request.type === "password") protocol.authPassword(user, request.password);
    else if (request.type === "keyboard") protocol.authKeyboard(user);
    else if (request.type === "answers") protocol.authInfoRes(request.answers);
    else {
      // ssh2 reads the answer by the method that it finds here.
      protocol._authsQueue.push("publickey");
      sendMessage(protocol, Buffer.from(request.base64, "base64"));
    }
  };
}

function readExtensions(message: Buffer): LoginEvent {
  const reader = new WireReader(message, 1);
  const values = new Map<string, string>();
  for (let left = reader.number(); left > 0; left--)
    values.set(reader.string().toString(), reader.string().toString());
  const hostBound = values.get("publickey-hostbound@openssh.com") === "0";
  return { type: "extensions", signatures: values.get("server-sig-algs"), hostBound };
}

/** It follows the host key and the server's share of the secret. */
function readSignature(message: Buffer): Buffer {
  const reader = new WireReader(message, 1);
  reader.string();
  reader.string();
  return Buffer.from(reader.string());
}
