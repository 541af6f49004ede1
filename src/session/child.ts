import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { deferred, ignore } from "../base/async.js";
import { type CodedError, explain } from "../base/errors.js";
import type { Session } from "./session.js";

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
