const LIFETIME_MS = 1000;

/** An answer that the hosts of one run share, but that a long-lived process does not keep: credentials expire. */
export class Recent<T> {
  readonly #find: () => Promise<T>;
  #answer: Promise<T> | undefined;

  constructor(find: () => Promise<T>) {
    this.#find = find;
  }

  get(): Promise<T> {
    this.#answer ??= this.#find().finally(() => setTimeout(() => this.forget(), LIFETIME_MS).unref());
    return this.#answer;
  }

  forget(): void {
    this.#answer = undefined;
  }
}
