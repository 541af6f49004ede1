import type { Duplex } from "node:stream";
import { CodedError } from "../base/errors.js";
import type { Session } from "../session/session.js";

/** A login on one host, by either transport. */
export interface Connection {
  readonly bySystemSsh?: true;
  /** Resolves with the cause once the connection is of no more use. */
  readonly closed: Promise<CodedError>;
  /** `command` goes through the login shell. A refusal (MaxSessions) is EBUSY, thrown or as the session's end. */
  openSession(command: string): Promise<Session>;
  /** Connects to a Unix socket on the host. A connection that a worker holds cannot. */
  openSocket?(path: string): Promise<Duplex>;
  close(): void;
}

/** Thrown before login by the in-process transport, for a host that only the system's ssh can reach. */
export class NeedsSystemSsh extends Error {}

/** Why a connection ended, when we ended it. Making an error for each of thousands would cost more than it tells. */
export const CLOSED = new CodedError("ECANCELED", "the connection was closed");

/** The server hung up before the key exchange, as it does when too many are logging in. Safe to try again. */
export function dropped(): CodedError {
  return new CodedError(
    "EAGAIN",
    "the server closed the connection before login; see its MaxStartups, PerSourcePenalties and access rules",
  );
}

export function connectionLost(why?: string): CodedError {
  return new CodedError("ECONNRESET", `the connection was lost${why === undefined ? "" : `: ${why}`}`);
}

export function stoppedAnswering(): CodedError {
  return new CodedError("ETIMEDOUT", "the connection was lost: the host stopped answering keepalives");
}

export function sessionRefused(): CodedError {
  return new CodedError("EBUSY", "the server refused to open a session; see its MaxSessions");
}
