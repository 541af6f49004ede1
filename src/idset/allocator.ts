import { CodedError, invalid } from "../base/errors.js";
import { checkNames } from "../base/options.js";
import { IdSet } from "./idset.js";
import { MAX_ID } from "./text.js";

export interface IdAllocatorOptions {
  /** Ids below this are handed out. Default 0. */
  size?: number;
  /** Add ids when none is free. The default when `size` is left out. */
  autogrow?: boolean;
  /** Go on from the last id handed out, so that a freed id rests before it is used again. */
  roundRobin?: boolean;
}

export class IdAllocator {
  readonly #free: IdSet;
  readonly #autogrow: boolean;
  readonly #roundRobin: boolean;
  #latest = -1;

  constructor(options: IdAllocatorOptions = {}) {
    checkNames("IdAllocator", options, ["size", "autogrow", "roundRobin"]);
    const { size, autogrow = size === undefined, roundRobin = false } = options;
    this.#free = new IdSet({ size, autogrow, full: true });
    this.#autogrow = autogrow;
    this.#roundRobin = roundRobin;
  }

  /** A copy of the ids that are free. One that grows has more to come. */
  available(): IdSet {
    return this.#free.copy();
  }

  /** Throws ENOSPC when every id is in use. */
  alloc(): number {
    const id =
      (this.#roundRobin ? this.#free.next(this.#latest) : undefined) ?? this.#free.first() ?? this.#grow();
    this.#free.delete(id);
    this.#latest = id;
    return id;
  }

  /** Does nothing for an id that is not in use. */
  free(id: number): void {
    if (this.#owns(id)) this.#free.add(id);
  }

  /** Throws EEXIST for an id that is already free, and EINVAL for one that this allocator does not have. */
  freeCheck(id: number): void {
    if (!this.#owns(id)) throw invalid(`id ${id} is not one of this allocator's ${this.#free.universe}`);
    if (this.#free.has(id)) throw new CodedError("EEXIST", `id ${id} is already free`);
    this.#free.add(id);
  }

  #owns(id: number): boolean {
    return Number.isInteger(id) && id >= 0 && id < this.#free.universe;
  }

  #grow(): number {
    const size = this.#free.universe;
    if (!this.#autogrow || size > MAX_ID) throw new CodedError("ENOSPC", `all ${size} ids are in use`);
    this.#free.addRange(size, Math.min(Math.max(2 * size - 1, size), MAX_ID));
    return size;
  }
}
