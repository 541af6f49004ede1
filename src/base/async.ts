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

/** Waits for `work`, but no longer than `milliseconds`. How it ends does not matter. */
export async function atMost(milliseconds: number, work: Promise<unknown>): Promise<void> {
  const expired = deferred();
  const timer = setTimeout(expired.resolve, milliseconds);
  await Promise.race([work.catch(ignore), expired.promise]);
  clearTimeout(timer);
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

/** The value for `key`, made on first use. */
export function cached<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  if (!map.has(key)) map.set(key, make());
  return map.get(key) as V;
}
