import { BLOCK_BYTES } from "../base/blocks.js";
import { LineBuffer, NEWLINE } from "../base/lines.js";
import type { RankReport } from "../exec/report.js";
import type { StreamName } from "../process/seam.js";
import { Fence } from "./fence.js";
import { labelLines } from "./label.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";

/** One stream of one rank. */
interface Source {
  readonly stream: StreamName;
  readonly lines: LineBuffer;
  /** Undefined without labels. */
  readonly label: ((bytes: Buffer, continuing: boolean) => Buffer) | undefined;
  /** On a terminal: it shows the unfinished line, which may be a question. */
  timer?: NodeJS.Timeout | undefined;
}

/** Long enough for the rest of a line that is on its way. */
const UNFINISHED_MS = 300;

/** Passes output on as it comes, in whole lines so that ranks never mix. */
export class LiveOutput implements Presenter {
  readonly #screen: Screen;
  readonly #labelOf: ((rank: number) => string) | undefined;
  readonly #plainPipe: boolean;
  readonly #sources = new Map<number, Record<StreamName, Source>>();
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
    const source = (this.#sources.get(rank) ?? this.#addSources(rank))[stream];
    if (!this.#plainPipe && this.#screen.isTerminal(stream)) this.#watchLine(rank, source, chunk);
    return this.#inTurn(rank, source, () => (this.#plainPipe ? chunk : source.lines.push(chunk)));
  }

  onEnd({ rank }: Pick<RankReport, "rank">): void {
    for (const source of Object.values(this.#sources.get(rank) ?? {})) this.#flush(rank, source);
    this.#sources.delete(rank);
  }

  async finish(unfinished: readonly number[]): Promise<void> {
    for (const rank of unfinished) this.onEnd({ rank });
    await Promise.all(this.#waiting.values());
    if (!this.#plainPipe) this.#screen.endLine();
    if (this.#failure) throw this.#failure;
  }

  #watchLine(rank: number, source: Source, chunk: Buffer): void {
    if (chunk.includes(NEWLINE)) {
      clearTimeout(source.timer);
      source.timer = undefined;
    }
    if (chunk.at(-1) !== NEWLINE) source.timer ??= setTimeout(() => this.#flush(rank, source), UNFINISHED_MS);
  }

  #flush(rank: number, source: Source): void {
    clearTimeout(source.timer);
    source.timer = undefined;
    void this.#inTurn(rank, source, () => source.lines.flush());
  }

  /**
   * Emits what `take` gives. A long line stays in its buffer until the screen has room, or a thousand ranks that
   * end theirs together would have them all in memory.
   */
  #inTurn(rank: number, source: Source, take: () => Buffer | undefined): Promise<void> | undefined {
    const congestion = () => this.#screen.congestion(source.stream);
    const earlier = this.#waiting.get(rank);
    if (!earlier && (source.lines.length < BLOCK_BYTES || !congestion())) return this.#emit(source, take());
    const step: Promise<void> = (async () => {
      await earlier;
      while (congestion()) await congestion();
      void this.#emit(source, take());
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

  #addSources(rank: number): Record<StreamName, Source> {
    const source = (stream: StreamName): Source => {
      const label =
        this.#labelOf &&
        `${this.#screen.paint[stream](stream === "stdout" ? "cyan" : "red", `${this.#labelOf(rank)}:`)} `;
      return {
        stream,
        lines: new LineBuffer(),
        label: label ? this.#labeller(stream, Buffer.from(label)) : undefined,
      };
    };
    const sources = { stdout: source("stdout"), stderr: source("stderr") };
    this.#sources.set(rank, sources);
    return sources;
  }

  #labeller(stream: StreamName, label: Buffer): Source["label"] {
    if (!this.#screen.isTerminal(stream)) return (bytes, continuing) => labelLines(bytes, label, continuing);
    const fence = new Fence(label);
    return (bytes, continuing) => fence.render(bytes, continuing);
  }

  #emit(source: Source, bytes: Buffer | undefined): Promise<void> | undefined {
    const { stream, label } = source;
    const apart = label !== undefined || (!this.#plainPipe && this.#screen.isTerminal(stream));
    return (
      bytes && this.#screen.write(stream, source, apart, (continuing) => label?.(bytes, continuing) ?? bytes)
    );
  }
}
