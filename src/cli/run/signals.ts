import { ignore } from "../../base/async.js";
import { now } from "../../base/clock.js";
import { parseSignal, SIGNAL } from "../../process/signals.js";
import type { Logger } from "../logger.js";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
const TWICE_MS = 1000;

/** timeout(1) and npm pass on a SIGINT that the whole process group has had. No hand is this quick. */
const ECHO_MS = 30;

/** A command that has survived Ctrl-C for this long may need more. */
const SURVIVAL_MS = 1000;

let heedsHangUp = true;

/** From now on, and not just while commands run. */
export function ignoreHangUp(): void {
  heedsHangUp = false;
  process.on("SIGHUP", ignore);
}

export interface SignalListener {
  onSignal(signal: number): void;
  /** A second SIGINT came within a second. */
  onForce?(): void;
  /** The last SIGINT was a while ago. */
  onSurvival?(): void;
}

/** Returns a function that gives the signals their earlier effect again. */
export function watchSignals({ screen }: Logger, listener: SignalListener): () => void {
  let lastInterrupt = -Infinity;
  let survival: NodeJS.Timeout | undefined;
  const handle = (name: string): void => {
    const signal = parseSignal(name);
    const since = signal === SIGNAL.INT ? now() - lastInterrupt : Infinity;
    if (since < ECHO_MS || (signal === SIGNAL.HUP && !heedsHangUp)) return;
    if (signal === SIGNAL.INT) {
      screen.noteInterrupt();
      clearTimeout(survival);
      if (since >= TWICE_MS) survival = setTimeout(() => listener.onSurvival?.(), SURVIVAL_MS);
    }
    if (since < TWICE_MS) listener.onForce?.();
    else listener.onSignal(signal);
    if (signal === SIGNAL.INT) lastInterrupt = now();
  };
  for (const name of FORWARDED) process.on(name, handle);
  return () => {
    clearTimeout(survival);
    for (const name of FORWARDED) process.off(name, handle);
  };
}
