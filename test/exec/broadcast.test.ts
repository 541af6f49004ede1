import { createHash } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Broadcast } from "../../src/exec/broadcast.ts";
import { cases } from "../support/sample.ts";

const DATA = Buffer.from(new Uint32Array(3_500_000).map((_, at) => at).buffer);
const digest = (bytes) => createHash("sha1").update(bytes).digest("hex");

/** Stands in for a process only as a reader with a pace: the contract suite has the real ones. */
function reader(onChunk) {
  const chunks = [];
  const write = async (chunk) => {
    chunks.push(chunk);
    await onChunk();
  };
  return {
    chunks,
    ended: false,
    outcome: new Promise(() => {}),
    write,
    endInput() {
      this.ended = true;
    },
  };
}

test("a late reader gets every byte, whatever the chunks and the pace", { tags: "generated" }, async () => {
  const sizes = fc.array(fc.constantFrom(10, 5000, 131_072), { minLength: 2, maxLength: 5 });
  await fc.assert(
    fc.asyncProperty(sizes, fc.integer({ min: 7e6, max: 9e6 }), fc.nat(2), async (cuts, lateAfter, lag) => {
      function* input() {
        for (let at = 0, turn = 0; at < DATA.length; turn++) {
          const size = [...cuts, 131_072][turn % (cuts.length + 1)];
          yield DATA.subarray(at, at + size);
          at += size;
        }
      }
      const errors = [];
      const broadcast = new Broadcast(input(), 2, {
        onError: (error) => errors.push(error),
        onLoss: () => errors.push("loss"),
      });
      let turn = 0;
      const late = reader(() => (turn++ % 3 < lag ? nextTurn().then(nextTurn) : nextTurn()));
      let lateDone = null;
      const early = reader(() => {
        if (early.chunks.reduce((sum, { length }) => sum + length, 0) > lateAfter)
          lateDone ??= broadcast.feed(late);
        return nextTurn();
      });
      await broadcast.feed(early);
      await lateDone;
      broadcast.close();
      expect([
        errors,
        ...[early, late].map(({ chunks, ended }) => ended && digest(Buffer.concat(chunks))),
      ]).toEqual([[], digest(DATA), digest(DATA)]);
    }),
    { numRuns: cases(30) },
  );
});
