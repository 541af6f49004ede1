import { scratch, start } from "./harness.ts";

/** Starts a bash script whose TMPDIR holds no more than `size`. It needs root. */
export function startWithSmallTmpdir(size, script, options = {}) {
  const mounted = `mount -t tmpfs -o size=${size} none "$TMPDIR" || exit; set -o pipefail; ${script}`;
  return start(["unshare", "--mount", "bash", "-c", mounted], { ...options, env: { TMPDIR: scratch() } });
}
