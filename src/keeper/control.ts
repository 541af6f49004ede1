// `flux-start --status` and `--stop`, for keepers of any version.
import { atMost } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { connectElseRemove } from "../base/sockets.js";
import type { FromKeeper, ToKeeper } from "./messages.js";
import { Wire } from "./wire.js";

const ANSWER_MS = 5000;

export interface KeeperStatus {
  readonly pid: number;
  readonly lines: readonly string[];
}

/** Undefined if there is no keeper at `path`, or none any more. */
export async function askKeeper(path: string, type: "status" | "stop"): Promise<KeeperStatus | undefined> {
  const socket = await connectElseRemove(path);
  if (!socket) return undefined;
  const wire = new Wire<ToKeeper, FromKeeper>(socket);
  let status: KeeperStatus | undefined;
  wire.onMessage = (message) => {
    if (message.type === "status") status = message;
  };
  wire.send({ type });
  const answered = await atMost(
    ANSWER_MS,
    wire.closed.then(() => true),
  );
  wire.close();
  if (!answered) throw new CodedError("ETIMEDOUT", `the keeper of logins at ${path} does not answer`);
  return status;
}
