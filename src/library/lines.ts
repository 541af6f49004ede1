import type { Transform } from "node:stream";
import { finished } from "node:stream/promises";
import { cached } from "../base/async.js";
import { LineBuffer, NEWLINE } from "../base/lines.js";
import type { OutputChunk } from "./collector.js";

export interface OutputLine extends Omit<OutputChunk, "data"> {
  /** Decoded as UTF-8, without its line ending. A line over 4 MiB comes in pieces. */
  line: string;
}

export async function* splitLines(chunks: AsyncIterable<OutputChunk>): AsyncIterableIterator<OutputLine> {
  const { default: split } = await import("split2");
  // split2 alone would search a long line again with each chunk, and hold it without limit.
  const sources = new Map<string, { buffer: LineBuffer; splitter: Transform }>();
  const ready: OutputLine[] = [];
  try {
    for await (const { data, ...source } of chunks) {
      const { buffer, splitter } = cached(sources, `${source.rank} ${source.stream}`, () => ({
        buffer: new LineBuffer(),
        splitter: split().on("data", (line: string) => ready.push({ ...source, line })),
      }));
      const bytes = buffer.push(data);
      if (!bytes) continue;
      const whole = bytes.at(-1) === NEWLINE ? bytes : Buffer.concat([bytes, Buffer.of(NEWLINE)]);
      await new Promise((resolve) => splitter.write(whole, () => setImmediate(resolve)));
      yield* ready.splice(0);
    }
    // One at a time, so that the last lines of all ranks are never in memory together.
    for (const [key, { buffer, splitter }] of sources) {
      await finished(splitter.end(buffer.flush()));
      sources.delete(key);
      yield* ready.splice(0);
    }
  } finally {
    for (const { buffer } of sources.values()) buffer.discard();
  }
}
