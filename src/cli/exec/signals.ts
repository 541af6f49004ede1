import { now } from "../../base/clock.js";
import { parseSignal, SIGNAL } from "../../process/signals.js";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
const TWICE_MS = 1000;

/** timeout(1) and npm pass on a SIGINT that the whole process group has had. No hand is this quick. */
const ECHO_MS = 30;

export interface SignalListener {
  onSignal(signal: number): void;
  /** A second SIGINT came within a second. */
  onInsist(): void;
}

/** Returns a function that gives the signals their earlier effect again. */
export function watchSignals(listener: SignalListener): () => void {
  let lastInterrupt = -Infinity;
  const handle = (name: string): void => {
    const signal = parseSignal(name);
    const since = signal === SIGNAL.INT ? now() - lastInterrupt : Infinity;
    if (since < ECHO_MS) return;
    if (since < TWICE_MS) listener.onInsist();
    else listener.onSignal(signal);
    if (signal === SIGNAL.INT) lastInterrupt = now();
  };
  for (const name of FORWARDED) process.on(name, handle);
  return () => {
    for (const name of FORWARDED) process.off(name, handle);
  };
}
