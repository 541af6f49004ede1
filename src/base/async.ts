import { setTimeout as sleep } from "node:timers/promises";

export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((yes, no) => {
    resolve = yes;
    reject = no;
  });
  return { promise, resolve, reject };
}

export function ignore(): void {}

/** Waits for `work`, but no longer than `milliseconds`. Undefined if it was late, or failed. */
export function atMost<T>(milliseconds: number, work: Promise<T>): Promise<T | undefined> {
  const expired = deferred<undefined>();
  const timer = setTimeout(() => expired.resolve(undefined), milliseconds);
  return Promise.race([work.catch(() => undefined), expired.promise]).finally(() => clearTimeout(timer));
}

/** Wakes everyone who waits for some state to change. */
export class Condition {
  #next: Deferred<void> | undefined;

  changed(): Promise<void> {
    this.#next ??= deferred();
    return this.#next.promise;
  }

  notify(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
}

type Cache<K, V> = Pick<Map<K, V>, "has" | "get"> & { set(key: K, value: V): unknown };

/** The value for `key`, made on first use. */
export function cached<K, V>(map: Cache<K, V>, key: K, make: () => V): V {
  if (!map.has(key)) map.set(key, make());
  return map.get(key) as V;
}

/** Stops waiting when `signal` fires. What `work` yields after that goes to `discard`. */
export function unlessAborted<T>(
  work: Promise<T>,
  signal: AbortSignal,
  discard?: (late: T) => void,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(signal.reason));
    work.then((value) => (signal.aborted ? discard?.(value) : resolve(value)), reject).finally(stopListening);
  });
}

/** Waits for that long, or until `signal` fires. */
export function rest(milliseconds: number, signal: AbortSignal): Promise<void> {
  return sleep(milliseconds, undefined, { signal }).catch(ignore);
}

/** Calls `action` when `signal` fires, or at once if it has. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, action: () => void): () => void {
  if (signal?.aborted) action();
  signal?.addEventListener("abort", action, { once: true });
  return () => signal?.removeEventListener("abort", action);
}
