import { now } from "../../base/clock.js";

/** After this long a host gets its whole time limit again, or one that is merely slow would never be reached. */
export const REMEMBERED_MS = 10 * 60_000;

/** The hosts that sent nothing at their last login, by the ids of their targets. */
export class SilentHosts {
  readonly #since = new Map<string, number>();

  get ids(): string[] {
    return [...this.#since.keys()].filter((id) => this.has(id));
  }

  has(id: string): boolean {
    if (now() - (this.#since.get(id) ?? -Infinity) > REMEMBERED_MS) this.#since.delete(id);
    return this.#since.has(id);
  }

  add(id: string): void {
    this.#since.set(id, now());
  }

  delete(id: string): void {
    this.#since.delete(id);
  }
}
