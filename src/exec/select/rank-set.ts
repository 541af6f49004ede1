import type { Operable } from "../../hosts/language/operators.js";
import { IdSet } from "../../idset/idset.js";

/** What one operand of -r or -x stands for. */
export interface RankOperand {
  /** Ranks, or with a job, indices into its nodes. Typed numbers beyond the last are kept, for the error. */
  readonly positions: IdSet;
  /** The instance's ranks, those outside the job included. Typed numbers have none. */
  readonly ranks?: IdSet;
  /** Names that the instance does not have. */
  readonly unknown?: Iterable<string>;
  /** Names that it has only outside the job, each with its ranks. */
  readonly outside?: ReadonlyMap<string, readonly number[]>;
}

/**
 * Ranks under the four operators, and the names that gave none. Such a name is a mistake only if it is still in at the
 * end: `n[0-9]!n[4-9]` is right for four hosts.
 */
export class RankSet implements Operable<RankOperand> {
  readonly positions = new IdSet();
  readonly unknown = new Set<string>();
  readonly outside = new Map<string, readonly number[]>();

  add({ positions, unknown = [], outside }: RankOperand): void {
    this.positions.unionInPlace(positions);
    for (const name of unknown) this.unknown.add(name);
    for (const [name, ranks] of outside ?? []) this.outside.set(name, ranks);
  }

  remove(operand: RankOperand): void {
    this.positions.differenceInPlace(operand.positions);
    this.#forget(operand);
  }

  keep({ positions, unknown, outside }: RankOperand): void {
    this.positions.intersectionInPlace(positions);
    const named = new Set(unknown);
    for (const name of this.unknown) if (!named.has(name)) this.unknown.delete(name);
    for (const name of this.outside.keys()) if (!outside?.has(name)) this.outside.delete(name);
  }

  /** The operand's own names need not exist, so they are not added. */
  toggle(operand: RankOperand): void {
    this.positions.symmetricDifferenceInPlace(operand.positions);
    this.#forget(operand);
  }

  #forget({ ranks, unknown = [] }: RankOperand): void {
    for (const name of unknown) this.unknown.delete(name);
    for (const [name, own] of this.outside)
      if (own.every((rank) => ranks?.has(rank))) this.outside.delete(name);
  }
}
