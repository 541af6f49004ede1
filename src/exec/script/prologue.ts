import { printable } from "../../base/text.js";
import { withChanges, withSpawn } from "../../process/adapt.js";
import type { Instance, Outcome, Process, Started } from "../../process/seam.js";

const PIECE_BYTES = 256 * 1024;

/**
 * The same ranks, on which each command first gets `bytes` on its stdin, and answers with an empty line. Only then
 * does it count as started.
 */
export function withPrologue(instance: Instance, bytes: Buffer): Instance {
  return withSpawn(instance, (rank, command, listener) => {
    /** Set from the start of the process until its answer. */
    let loading: Started | undefined;
    let complaints = Buffer.alloc(0);
    const send = async (): Promise<void> => {
      for (let at = 0; at < bytes.length; at += PIECE_BYTES)
        await inner.write(bytes.subarray(at, at + PIECE_BYTES));
    };
    const inner: Process = instance.spawn(
      rank,
      { ...command, noInput: false },
      {
        onStart: (started) => {
          loading = started;
          void send();
        },
        onOutput: (stream, chunk) => {
          if (!loading) return listener.onOutput(stream, chunk);
          if (stream === "stderr") {
            complaints = Buffer.concat([complaints, chunk]);
            return;
          }
          const started = loading;
          loading = undefined;
          listener.onStart(started);
          // The two streams are not in step, so these may be the script's own first words.
          if (complaints.length > 0) listener.onOutput("stderr", complaints);
          if (chunk.length > 1) listener.onOutput(stream, chunk.subarray(1));
        },
      },
    );
    const conclude = (outcome: Outcome): Outcome => {
      if (!loading || outcome.kind !== "exited") return outcome;
      const why = printable(complaints.toString()) || "it arrived incomplete";
      return { kind: "failed", code: "EIO", message: `cannot keep the script in a temporary file: ${why}` };
    };
    return withChanges(inner, { outcome: inner.outcome.then(conclude) });
  });
}
