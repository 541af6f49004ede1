import { BLOCK_BYTES } from "../base/blocks.js";
import { LineBuffer, NEWLINE } from "../base/lines.js";
import type { RankReport } from "../exec/report.js";
import type { StreamName } from "../process/seam.js";
import { labelLines } from "./label.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import { TerminalLabeller } from "./terminal-labeller.js";

/** One stream of one rank. */
interface RankStream {
  readonly stream: StreamName;
  readonly lines: LineBuffer;
  /** Undefined without labels. */
  readonly label: ((bytes: Buffer, continuing: boolean) => Buffer) | undefined;
  /** On a terminal, an unfinished line is shown when this fires, since it may be a question. */
  timer?: NodeJS.Timeout | undefined;
}

/** Long enough for the rest of a line that is on its way. */
const UNFINISHED_MS = 300;

/** Passes output on as it comes, in whole lines so that ranks never mix. */
export class LiveOutput implements Presenter {
  readonly #screen: Screen;
  readonly #labelOf: ((rank: number) => string) | undefined;
  /** One rank and no label, so bytes go on as they come. */
  readonly #plainPipe: boolean;
  readonly #outputs = new Map<number, Record<StreamName, RankStream>>();
  /** For each rank whose output waits for room on the screen, the last of its steps. None rejects. */
  readonly #waiting = new Map<number, Promise<void>>();
  #failure: unknown;

  constructor(screen: Screen, ranks: number, labelOf: ((rank: number) => string) | undefined) {
    this.#screen = screen;
    this.#labelOf = labelOf;
    this.#plainPipe = ranks === 1 && !labelOf;
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    const output = (this.#outputs.get(rank) ?? this.#addOutputs(rank))[stream];
    if (!this.#plainPipe && this.#screen.isTerminal(stream)) this.#watchLine(rank, output, chunk);
    return this.#inTurn(rank, output, () => (this.#plainPipe ? chunk : output.lines.push(chunk)));
  }

  onEnd({ rank }: Pick<RankReport, "rank">): void {
    for (const output of Object.values(this.#outputs.get(rank) ?? {})) this.#flush(rank, output);
    this.#outputs.delete(rank);
  }

  async finish(unfinished: readonly number[]): Promise<void> {
    for (const rank of unfinished) this.onEnd({ rank });
    await Promise.all(this.#waiting.values());
    if (!this.#plainPipe) this.#screen.endLine();
    if (this.#failure) throw this.#failure;
  }

  #watchLine(rank: number, output: RankStream, chunk: Buffer): void {
    if (chunk.includes(NEWLINE)) {
      clearTimeout(output.timer);
      output.timer = undefined;
    }
    if (chunk.at(-1) !== NEWLINE) output.timer ??= setTimeout(() => this.#flush(rank, output), UNFINISHED_MS);
  }

  #flush(rank: number, output: RankStream): void {
    clearTimeout(output.timer);
    output.timer = undefined;
    void this.#inTurn(rank, output, () => output.lines.flush());
  }

  /**
   * Emits what `take` gives. A long line stays in its buffer until the screen has room, or a thousand ranks that
   * end theirs together would have them all in memory.
   */
  #inTurn(rank: number, output: RankStream, take: () => Buffer | undefined): Promise<void> | undefined {
    const congestion = () => this.#screen.congestion(output.stream);
    const earlier = this.#waiting.get(rank);
    if (!earlier && (output.lines.length < BLOCK_BYTES || !congestion())) return this.#emit(output, take());
    const step: Promise<void> = (async () => {
      await earlier;
      while (congestion()) await congestion();
      void this.#emit(output, take());
    })()
      .catch((error) => {
        this.#failure ??= error;
      })
      .then(() => {
        if (this.#waiting.get(rank) === step) this.#waiting.delete(rank);
      });
    this.#waiting.set(rank, step);
    return step;
  }

  #addOutputs(rank: number): Record<StreamName, RankStream> {
    const output = (stream: StreamName): RankStream => {
      const label =
        this.#labelOf &&
        `${this.#screen.paint[stream](stream === "stdout" ? "cyan" : "red", `${this.#labelOf(rank)}:`)} `;
      return {
        stream,
        lines: new LineBuffer(),
        label: label ? this.#labeller(stream, Buffer.from(label)) : undefined,
      };
    };
    const outputs = { stdout: output("stdout"), stderr: output("stderr") };
    this.#outputs.set(rank, outputs);
    return outputs;
  }

  #labeller(stream: StreamName, label: Buffer): RankStream["label"] {
    if (!this.#screen.isTerminal(stream)) return (bytes, continuing) => labelLines(bytes, label, continuing);
    const labeller = new TerminalLabeller(label);
    return (bytes, continuing) => labeller.render(bytes, continuing);
  }

  #emit(output: RankStream, bytes: Buffer | undefined): Promise<void> | undefined {
    const { stream, label } = output;
    const apart = label !== undefined || (!this.#plainPipe && this.#screen.isTerminal(stream));
    return (
      bytes && this.#screen.write(stream, output, apart, (continuing) => label?.(bytes, continuing) ?? bytes)
    );
  }
}
