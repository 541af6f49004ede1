// What the main thread and a worker say to each other. `id` names a connection, or a session.
import type { MessagePort, Worker } from "node:worker_threads";
import { Batcher, type Message } from "../../base/batches.js";
import { CodedError, causeOf, codeOf } from "../../base/errors.js";
import type { StreamName } from "../../process/seam.js";
import { NeedsSystemSsh } from "../connection.js";
import type { ClientSettings, LoginEvent, LoginRequest } from "../in-process/login.js";

/** How much of a stream's output may be on its way to the main thread, or wait there. */
export const OUTPUT_WINDOW_BYTES = 512 * 1024;

export interface Cause {
  readonly code: string | undefined;
  readonly message: string;
  readonly needsSystemSsh: boolean;
}

export type SessionOrder =
  /** With `confirm`, it is answered by `written`. */
  | { readonly type: "write"; readonly bytes: readonly [Buffer]; readonly confirm: boolean }
  /** The bytes are in the memory of the PieceCache, until this has been answered by `written`. */
  | { readonly type: "write shared"; readonly offset: number; readonly length: number }
  | { readonly type: "end" }
  | { readonly type: "credit"; readonly stream: StreamName; readonly length: number };

export type ToWorker = { readonly id: number } & (
  | { readonly type: "log in"; readonly settings: ClientSettings }
  | { readonly type: "request"; readonly request: LoginRequest }
  | { readonly type: "open"; readonly connection: number; readonly command: string }
  | SessionOrder
  /** Ends a login, a connection or a session. */
  | { readonly type: "close" }
  | { readonly type: "stop" }
);

export type FromWorker = { readonly id: number } & (
  | LoginEvent
  /** A login has succeeded, or a session has been granted. */
  | { readonly type: "ready" }
  | { readonly type: "output"; readonly stream: StreamName; readonly bytes: readonly [Buffer] }
  | { readonly type: "written" }
  /** The last message for this id. Only a session may end without a cause. */
  | { readonly type: "closed"; readonly cause?: Cause | undefined }
);

export function batcherFor<Sent extends Message>(port: MessagePort | Worker): Batcher<Sent> {
  return new Batcher((parts, length) => {
    // Memory of its own, which is handed over. A slice of Node's pool would be copied with all of that.
    const batch = Buffer.allocUnsafeSlow(length);
    let at = 0;
    for (const part of parts) at += part.copy(batch, at);
    port.postMessage(batch.buffer, [batch.buffer]);
  });
}

export function toCause(error: unknown): Cause {
  return { code: codeOf(error), message: causeOf(error), needsSystemSsh: error instanceof NeedsSystemSsh };
}

export function fromCause({ code = "EIO", message }: Cause): CodedError {
  return new CodedError(code, message);
}
