const EVERY_BYTES = 4 * 1024 * 1024;

/** V8 by itself lets 64 MiB of old buffers pile up. */
const PILE_BYTES = 24 * 1024 * 1024;

let uncollected = 0;
/** The least that buffers have taken since the last full collection. */
let inUse = Infinity;
let collect: ((options?: { type: "minor" }) => void) | undefined;

/**
 * Tells of bytes that have passed through buffers. V8 hardly sees their size, so dead ones pile up by the hundred
 * megabytes, most of all without ssh2's native binding. Collecting only the young generation is cheap.
 */
export function noteTraffic(bytes: number): void {
  uncollected += bytes;
  if (uncollected < EVERY_BYTES) return;
  uncollected = 0;
  collect ??= findCollector();
  collect?.({ type: "minor" });
  // Those that waited in a queue have grown old, and only a full collection frees them.
  const { arrayBuffers } = process.memoryUsage();
  inUse = Math.min(inUse, arrayBuffers);
  if (arrayBuffers - inUse < PILE_BYTES) return;
  collect?.();
  inUse = Infinity;
}

function findCollector(): typeof collect {
  const { setFlagsFromString } = require("node:v8");
  setFlagsFromString("--expose-gc");
  const found = require("node:vm").runInNewContext("globalThis.gc");
  // V8's code cache holds only for the flags that the process started with.
  setFlagsFromString("--no-expose-gc");
  return found;
}
