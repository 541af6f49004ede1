import type { ChildProcessWithoutNullStreams } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import { deferred, ignore } from "../base/async.js";
import { type CodedError, explain } from "../base/errors.js";

/** A program's three streams, however it was started. */
export interface Session {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** The end of stdout is seen while the program still runs. Through a relay or an ssh process it is not. */
  readonly showsEnd?: true;
  /** Resolves after the last output, with the cause if the session did not end by itself. */
  readonly closed: Promise<CodedError | undefined>;
  /** Drops the streams, which the host's side takes as the loss of its launcher. */
  close(): void;
}

export function childSession(child: ChildProcessWithoutNullStreams, onClose: () => void = ignore): Session {
  const closed = deferred<CodedError | undefined>();
  child.on("error", (error) => closed.resolve(explain(`cannot run ${child.spawnfile}`, error)));
  child.on("close", () => closed.resolve(undefined));
  // A child that could not be started for lack of descriptors has no streams.
  if (!child.stdin) throw explain(`cannot run ${child.spawnfile}`, "too many open files");
  const streams = [child.stdin, child.stdout, child.stderr];
  for (const stream of streams) stream.on("error", ignore);
  return {
    stdin: child.stdin,
    stdout: child.stdout,
    stderr: child.stderr,
    closed: closed.promise,
    close: () => {
      for (const stream of streams) stream.destroy();
      child.unref();
      onClose();
      closed.resolve(undefined);
    },
  };
}
