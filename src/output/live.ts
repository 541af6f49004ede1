import { LineBuffer } from "../base/lines.js";
import type { RankReport } from "../exec/report.js";
import type { StreamName } from "../process/seam.js";
import { labelLines } from "./label.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";

/** One stream of one rank. */
interface Source {
  readonly stream: StreamName;
  readonly lines: LineBuffer;
  readonly label: Buffer | undefined;
}

/** Passes output on as it comes, in whole lines so that ranks never mix. */
export class LiveOutput implements Presenter {
  readonly #screen: Screen;
  readonly #labelOf: ((rank: number) => string) | undefined;
  readonly #plainPipe: boolean;
  readonly #sources = new Map<number, Record<StreamName, Source>>();

  constructor(screen: Screen, ranks: number, labelOf: ((rank: number) => string) | undefined) {
    this.#screen = screen;
    this.#labelOf = labelOf;
    this.#plainPipe = ranks === 1 && !labelOf;
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): Promise<void> | undefined {
    const sources = this.#sources.get(rank) ?? this.#addSources(rank);
    return this.#emit(sources[stream], this.#plainPipe ? chunk : sources[stream].lines.push(chunk));
  }

  onEnd({ rank }: Pick<RankReport, "rank">): void {
    for (const source of Object.values(this.#sources.get(rank) ?? {}))
      void this.#emit(source, source.lines.flush());
    this.#sources.delete(rank);
  }

  finish(unfinished: readonly number[]): void {
    for (const rank of unfinished) this.onEnd({ rank });
  }

  #addSources(rank: number): Record<StreamName, Source> {
    const source = (stream: StreamName): Source => {
      const label =
        this.#labelOf &&
        `${this.#screen.paint[stream](stream === "stdout" ? "cyan" : "red", `${this.#labelOf(rank)}:`)} `;
      return { stream, lines: new LineBuffer(), label: label ? Buffer.from(label) : undefined };
    };
    const sources = { stdout: source("stdout"), stderr: source("stderr") };
    this.#sources.set(rank, sources);
    return sources;
  }

  #emit(source: Source, bytes: Buffer | undefined): Promise<void> | undefined {
    const { stream, label } = source;
    const render = (continuing: boolean): Buffer =>
      label ? labelLines(bytes as Buffer, label, continuing) : (bytes as Buffer);
    return bytes && this.#screen.write(stream, source, label !== undefined, render);
  }
}
