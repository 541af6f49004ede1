import { cached } from "./async.js";

const tickers = new Map<number, { timer: NodeJS.Timeout; actions: Set<() => void> }>();

/**
 * As an unreferenced `setInterval`, but all with the same period share one timer, since waking up costs more than
 * what most actions do. So the first call may come at any time. Returns a function that stops the calls.
 */
export function every(milliseconds: number, action: () => void): () => void {
  const { timer, actions } = cached(tickers, milliseconds, () => {
    const due = new Set<() => void>();
    const tick = (): void => {
      for (const one of due) one();
    };
    return { timer: setInterval(tick, milliseconds).unref(), actions: due };
  });
  actions.add(action);
  return () => {
    if (!actions.delete(action) || actions.size > 0) return;
    clearInterval(timer);
    tickers.delete(milliseconds);
  };
}
