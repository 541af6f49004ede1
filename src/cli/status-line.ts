import type { Screen } from "../output/screen.js";
import { isForeground } from "./terminal.js";

const EVERY_MS = 500;
const ENDINGS = ["SIGINT", "SIGTERM", "SIGQUIT"] as const;

/** Shows a line, or for an empty one takes it away. */
export type ShowProgress = (line: string) => void;

export function progressOn(screen: Screen): ShowProgress {
  return (line) => {
    const width = screen.statusWidth;
    if (line === "") screen.clearStatus();
    else if (width && isForeground())
      screen.showStatus(screen.paint.stderr("dim", line.slice(0, width - 1)), false);
  };
}

/** While `work` lasts, a signal that ends us takes the line away first. */
export async function wipedOnSignal<T>(screen: Screen, work: () => Promise<T>): Promise<T> {
  const stopListening = (): void => {
    for (const name of ENDINGS) process.off(name, end);
  };
  const end = (name: NodeJS.Signals): void => {
    stopListening();
    void screen.flush().finally(() => process.kill(process.pid, name));
  };
  for (const name of ENDINGS) process.on(name, end);
  return work().finally(stopListening);
}

/** Shows what `work` says of itself, until it ends. */
export async function withProgress<T>(
  show: ShowProgress,
  work: (watch: (describe: () => string) => void) => Promise<T>,
): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  try {
    return await work((describe) => {
      timer = setInterval(() => show(describe()), EVERY_MS);
    });
  } finally {
    clearInterval(timer);
    show("");
  }
}
