import { connect } from "node:net";
import { atMost } from "../../base/async.js";
import type { Target } from "./target.js";

/** A master that is still at work greets whoever connects. A dead one leaves its socket's file behind. */
export function isServing(path: string): Promise<boolean> {
  const socket = connect(path);
  return new Promise<boolean>((resolve) => {
    socket.on("data", () => resolve(true)).on("error", () => resolve(false));
    socket.on("close", () => resolve(false));
  }).finally(() => socket.destroy());
}

/** The socket of a running ControlMaster that ssh would use for this host. */
export async function findMaster({ controlPath, settings, timeoutMs }: Target): Promise<string | undefined> {
  // With these values ssh only ever makes a master of its own.
  if (controlPath === undefined || /^(yes|true|ask)$/i.test(settings.first("controlmaster") ?? ""))
    return undefined;
  return (await atMost(timeoutMs, isServing(controlPath))) ? controlPath : undefined;
}
