import { StringDecoder } from "node:string_decoder";
import { Condition, ignore } from "../base/async.js";
import { type Phase, type RankReport, rankStatus } from "../exec/report.js";
import type { StreamName } from "../process/seam.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import { type Content, OutputStore } from "./store.js";

/** An object goes out in one write, unless it is longer than this. */
const PIECE_CHARACTERS = 256 * 1024;

/** While ranks that have ended wait with this much output to be printed, the others are held back. */
const UNPRINTED_BYTES = 8 * 1024 * 1024;

/** One JSON object for each rank, as it ends. */
export class JsonOutput implements Presenter {
  readonly #screen: Screen;
  readonly #hostOf: (rank: number) => string;
  readonly #store = new OutputStore();
  readonly #printed = new Condition();
  readonly #phases = new Map<number, Phase>();
  #unprinted = 0;
  #written: Promise<void> = Promise.resolve();

  constructor(screen: Screen, hostOf: (rank: number) => string) {
    this.#screen = screen;
    this.#hostOf = hostOf;
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): Promise<void> | undefined {
    this.#store.append(rank, stream, chunk);
    return this.#unprinted > UNPRINTED_BYTES ? this.#printed.changed() : undefined;
  }

  onPhase(rank: number, phase: Phase): void {
    this.#phases.set(rank, phase);
  }

  onStart(rank: number): void {
    this.#phases.delete(rank);
  }

  onEnd(report: RankReport): void {
    this.#enqueue(report.rank, { ...rankStatus(report), durationMs: report.durationMs });
  }

  finish(unfinished: readonly number[]): Promise<void> {
    for (const rank of unfinished) {
      this.#enqueue(rank, {
        rank,
        host: this.#hostOf(rank),
        exitCode: null,
        signal: null,
        error: "still running at exit",
        phase: this.#phases.get(rank),
        durationMs: null,
      });
    }
    return this.#written;
  }

  #enqueue(rank: number, fields: object): void {
    const contents = { stdout: this.#store.take(rank, "stdout"), stderr: this.#store.take(rank, "stderr") };
    const size = contents.stdout.length + contents.stderr.length;
    this.#unprinted += size;
    this.#written = this.#written
      .then(() => this.#print(fields, contents))
      .finally(() => {
        for (const content of Object.values(contents)) this.#store.release(content);
        this.#unprinted -= size;
        if (this.#unprinted <= UNPRINTED_BYTES) this.#printed.notify();
      });
    // A failure is reported by `finish`.
    this.#written.catch(ignore);
  }

  async #print(fields: object, contents: Record<StreamName, Content>): Promise<void> {
    let text = JSON.stringify(fields).slice(0, -1);
    const flush = (): Promise<void> | undefined => {
      const bytes = Buffer.from(text);
      text = "";
      return this.#screen.write("stdout", this, true, () => bytes);
    };
    for (const [name, content] of Object.entries(contents)) {
      for (const piece of this.#spell(name, content)) {
        text += piece;
        if (text.length > PIECE_CHARACTERS) await flush();
      }
    }
    text += "}\n";
    await flush();
  }

  /** In pieces, since an output may be longer than a string can be. */
  *#spell(name: string, content: Content): IterableIterator<string> {
    const encoding = isText(this.#store.read(content)) ? "utf8" : "base64";
    const decoder = new StringDecoder(encoding);
    yield `,"${name}":"`;
    for (const block of this.#store.read(content)) yield JSON.stringify(decoder.write(block)).slice(1, -1);
    yield `${decoder.end()}"${encoding === "base64" ? `,"${name}Encoding":"base64"` : ""}`;
  }
}

function isText(blocks: Iterable<Buffer>): boolean {
  const decoder = new TextDecoder("utf-8", { fatal: true });
  try {
    for (const block of blocks) decoder.decode(block, { stream: true });
    decoder.decode();
    return true;
  } catch {
    return false;
  }
}
