export const SLOT_BYTES = 256 * 1024;
const SLOTS = 64;

/** For less, looking a piece up costs more than sending it. */
const LEAST_BYTES = 32 * 1024;

export interface Slot {
  readonly number: number;
  /** A copy of the piece, in the cache's memory. */
  bytes: Buffer;
  /** While it has any, it is not filled anew. */
  users: number;
  /** How often it has been filled. */
  version: number;
  key: string;
}

/** The last few pieces of input. Many hosts get the same ones, and each need cross to a thread or process only once. */
export class PieceCache {
  /** It takes no room until it is used. */
  readonly memory = new SharedArrayBuffer(SLOTS * SLOT_BYTES);
  readonly #byKey = new Map<string, Slot>();
  /** Those that were used longest ago come first. */
  readonly #slots = new Set<Slot>(
    Array.from({ length: SLOTS }, (_, number) => ({
      number,
      bytes: Buffer.alloc(0),
      users: 0,
      version: 0,
      key: "",
    })),
  );

  /** A slot that holds exactly these bytes. Undefined if they are too few or too many, or all slots are in use. */
  slotFor(piece: Buffer): Slot | undefined {
    const { length } = piece;
    if (length < LEAST_BYTES || length > SLOT_BYTES) return undefined;
    const key = `${length} ${[0, length >> 1, length - 6].map((at) => piece.readUIntLE(at, 6))}`;
    const known = this.#byKey.get(key);
    const slot = known?.bytes.equals(piece) ? known : this.#fill(key, piece);
    if (slot && this.#slots.delete(slot)) this.#slots.add(slot);
    return slot;
  }

  #fill(key: string, piece: Buffer): Slot | undefined {
    for (const slot of this.#slots) {
      if (slot.users > 0) continue;
      if (this.#byKey.get(slot.key) === slot) this.#byKey.delete(slot.key);
      slot.bytes = Buffer.from(this.memory, slot.number * SLOT_BYTES, piece.length);
      // Into shared memory, `copy` takes three times as long.
      slot.bytes.fill(piece);
      slot.version++;
      slot.key = key;
      this.#byKey.set(key, slot);
      return slot;
    }
    return undefined;
  }
}
