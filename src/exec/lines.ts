import type { Transform } from "node:stream";
import { finished } from "node:stream/promises";
import { cached } from "../base/async.js";
import type { OutputChunk } from "./collector.js";

export interface OutputLine extends Omit<OutputChunk, "data"> {
  /** Decoded as UTF-8, without its line ending. */
  line: string;
}

export async function* splitLines(chunks: AsyncIterable<OutputChunk>): AsyncIterableIterator<OutputLine> {
  const { default: split } = await import("split2");
  const splitters = new Map<string, Transform>();
  const ready: OutputLine[] = [];
  for await (const { data, ...source } of chunks) {
    const splitter = cached(splitters, `${source.rank} ${source.stream}`, () =>
      split().on("data", (line: string) => ready.push({ ...source, line })),
    );
    await new Promise((resolve) => splitter.write(data, () => setImmediate(resolve)));
    yield* ready.splice(0);
  }
  await Promise.all([...splitters.values()].map((splitter) => finished(splitter.end())));
  yield* ready;
}
