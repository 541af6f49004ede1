import { cached } from "../base/async.js";
import { LineBuffer } from "../base/lines.js";
import type { OutputChunk } from "./collector.js";

export interface OutputLine extends Omit<OutputChunk, "data"> {
  /** Decoded as UTF-8, without its line ending. A line over 4 MiB comes in pieces. */
  line: string;
}

export async function* splitLines(chunks: AsyncIterable<OutputChunk>): AsyncIterableIterator<OutputLine> {
  const sources = new Map<string, { source: Omit<OutputChunk, "data">; buffer: LineBuffer }>();
  try {
    for await (const { data, ...source } of chunks) {
      const key = `${source.rank} ${source.stream}`;
      const { buffer } = cached(sources, key, () => ({ source, buffer: new LineBuffer() }));
      // A piece of a long line counts as a line, though it has no line ending.
      const lines = buffer.push(data)?.toString().split("\n") ?? [];
      if (lines.at(-1) === "") lines.pop();
      for (const line of lines) yield { ...source, line: line.endsWith("\r") ? line.slice(0, -1) : line };
    }
    // One at a time, so that the last lines of all ranks are never in memory together.
    for (const { source, buffer } of sources.values()) {
      const line = buffer.flush()?.toString();
      if (line) yield { ...source, line };
    }
  } finally {
    for (const { buffer } of sources.values()) buffer.discard();
  }
}
