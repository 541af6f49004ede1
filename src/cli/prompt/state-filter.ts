import { decodeBytes } from "../../base/bytes.js";
import type { ProcessListener } from "../../process/seam.js";

/** Takes the state that line.sh prints out of a command's stdout. It comes as: mark, state, mark, length, newline. */
export class StateFilter implements ProcessListener {
  readonly #mark: Buffer;
  readonly #listener: ProcessListener;
  readonly #onState: (text: string) => void;
  #held: Buffer = Buffer.alloc(0);

  constructor(mark: string, listener: ProcessListener, onState: (text: string) => void) {
    this.#mark = Buffer.from(`\x1e${mark}`);
    this.#listener = listener;
    this.#onState = onState;
  }

  readonly onStart: ProcessListener["onStart"] = (started) => this.#listener.onStart(started);

  readonly onOutput: ProcessListener["onOutput"] = (stream, chunk) => {
    if (stream === "stderr") return this.#listener.onOutput(stream, chunk);
    this.#held = Buffer.concat([this.#held, chunk]);
    const { length } = this.#mark;
    for (;;) {
      const start = this.#held.indexOf(this.#mark);
      // The last bytes may be the first of a mark.
      this.#pass(start < 0 ? this.#held.length - length + 1 : start);
      const end = start < 0 ? -1 : this.#held.indexOf(this.#mark, length);
      const over = end < 0 ? -1 : this.#held.indexOf("\n", end);
      if (over < 0) return;
      if (Number(this.#held.toString("latin1", end + length, over)) === end - length)
        this.#onState(decodeBytes(this.#held.subarray(length, end)));
      this.#held = this.#held.subarray(over + 1);
    }
  };

  flush(): void {
    if (!this.#held.includes(this.#mark)) this.#pass(this.#held.length);
  }

  #pass(count: number): void {
    if (count <= 0) return;
    this.#listener.onOutput("stdout", this.#held.subarray(0, count));
    this.#held = this.#held.subarray(count);
  }
}
