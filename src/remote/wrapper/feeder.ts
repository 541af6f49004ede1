import { Condition } from "../../base/async.js";

/** Each piece costs the host a few forks and a round trip, so pieces are large, unless many hosts are being fed. */
const LARGEST_PIECE = 1024 * 1024;
const SMALLEST_PIECE = 64 * 1024;
const ALL_PIECES = 16 * 1024 * 1024;

let piecesUnderWay = 0;

/** Gives the wrapper stdin one piece at a time, and gathers the next meanwhile. */
export class Feeder {
  readonly #order: (text: string, bytes?: readonly Buffer[]) => void;
  readonly #change = new Condition();
  #gathered: Buffer[] = [];
  #length = 0;
  #underWay = false;
  #input: "open" | "ending" | "closed" = "open";

  constructor(order: (text: string, bytes?: readonly Buffer[]) => void) {
    this.#order = order;
  }

  async write(chunk: Buffer): Promise<void> {
    for (let at = 0; at < chunk.length && this.#input === "open"; at += SMALLEST_PIECE) {
      const part = chunk.subarray(at, at + SMALLEST_PIECE);
      this.#gathered.push(part);
      this.#length += part.length;
      if (at + part.length === chunk.length || this.#full) this.#sendNext();
      while (this.#full) await this.#change.changed();
    }
  }

  end(): void {
    if (this.#input === "open") this.#input = "ending";
    this.#sendNext();
  }

  /** The command has taken the piece that was under way. */
  onPassed(): void {
    this.#setUnderWay(false);
    this.#sendNext();
  }

  /** Nothing more will be read. */
  close(): void {
    this.#input = "closed";
    this.#setUnderWay(false);
    this.#take();
  }

  get #full(): boolean {
    return this.#length >= Math.max(SMALLEST_PIECE, Math.min(LARGEST_PIECE, ALL_PIECES / piecesUnderWay));
  }

  #sendNext(): void {
    if (this.#underWay) return;
    if (this.#length > 0) {
      this.#setUnderWay(true);
      this.#order(`input ${this.#length}`, this.#take());
    } else if (this.#input === "ending") {
      this.#input = "closed";
      this.#order("end");
    }
  }

  #take(): Buffer[] {
    this.#length = 0;
    this.#change.notify();
    return this.#gathered.splice(0);
  }

  #setUnderWay(underWay: boolean): void {
    piecesUnderWay += Number(underWay) - Number(this.#underWay);
    this.#underWay = underWay;
  }
}
