import type { Readable, Writable } from "node:stream";
import { CodedError } from "../base/errors.js";
import type { Inventory } from "../hosts/inventory.js";
import type { RankState } from "../process/seam.js";

/** A program's three streams, however it was started. */
export interface Session {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Resolves after the last output, with the cause if the session did not end by itself. */
  readonly closed: Promise<CodedError | undefined>;
  /** Drops the streams, which the host's side takes as the loss of its launcher. */
  close(): void;
}

export interface SessionRequest<T> {
  readonly argv: readonly string[];
  readonly signal: AbortSignal;
  /** The session is needed to end a command, so it must not wait for that command's descriptors. */
  readonly urgent?: boolean;
  /**
   * Waits until the program is ready, and gives up when `signal` fires. It must not send anything that cannot be
   * sent twice: if it fails, its session is closed, and the source may try another.
   */
  greet(session: Session, signal: AbortSignal): Promise<T>;
}

/** A host has refused keys that it took earlier. No password or code was involved, then or now. */
export class KeysRefused extends CodedError {
  constructor(message: string) {
    super("EACCES", message);
  }
}

/** Starts programs on one host, as one user. */
export interface SessionSource {
  /** For messages. */
  readonly name: string;
  /** How long one step on the host may take, if there is a limit. */
  readonly patienceMs?: number | undefined;
  /** The server may close a session that carries nothing for a while. */
  readonly closesIdle?: boolean;
  open<T>(request: SessionRequest<T>): Promise<T>;
}

/** A source of sessions for each rank. */
export interface Fleet {
  readonly inventory: Inventory;
  readonly overSsh: boolean;
  /** A rank is waiting for file descriptors, so no session should be kept that is not in use. */
  readonly shortOfDescriptors: boolean;
  /** Called when descriptors run short. Its listener closes the sessions that it can do without. */
  onShortage: () => void;
  expect?(ranks: readonly number[], bytes?: number): void;
  /** Ranks that share a login get the same object. Throws once the fleet has been closed. */
  sourceOf(rank: number): SessionSource;
  stateOf(rank: number): RankState;
  /** From now on, a login ends with its last session. */
  closeWhenIdle?(): void;
  close(): void;
}
