import { onTestFinished } from "vitest";
import { open } from "../../src/index.ts";

/** A handle for one test. */
export async function opened(uri, options) {
  const handle = await open(uri, options);
  onTestFinished(() => handle.close());
  return handle;
}
