import fc from "fast-check";
import { expect, test } from "vitest";
import { Batcher, readBatch, splitBatches } from "../../src/base/batches.ts";
import { PieceCache } from "../../src/base/piece-cache.ts";

test("messages come out as they went in, however they are batched and the stream is cut", () => {
  const bytes = fc.array(fc.uint8Array().map((array) => Buffer.from(array)));
  const text = fc.string({ unit: fc.constantFrom("a", '"', "\n", "é", "😀", "\udc80", "\0") });
  const message = fc.record({ type: text, bytes }, { requiredKeys: ["type"], noNullPrototype: true });
  fc.assert(
    fc.property(fc.array(fc.array(message)), fc.integer({ min: 1, max: 300 }), (batches, step) => {
      const [sent, received] = [[], []];
      const batcher = new Batcher((parts) => sent.push(...parts));
      for (const batch of batches) {
        for (const one of batch) batcher.send(one);
        batcher.flush();
      }
      const stream = Buffer.concat(sent);
      const push = splitBatches((batch) => received.push(...readBatch(batch)));
      for (let at = 0; at < stream.length; at += step) push(stream.subarray(at, at + step));
      expect(received).toEqual(batches.flat());
    }),
    { numRuns: 40 },
  );
});

test("a slot has exactly the piece's bytes for as long as it is used, even among pieces that look alike", () => {
  const pieces = Array.from({ length: 100 }, (_, number) => Buffer.alloc(32 * 1024).fill(number, 100, 101));
  const step = fc.tuple(fc.nat(pieces.length - 1), fc.boolean());
  fc.assert(
    fc.property(fc.array(step, { maxLength: 400, size: "max" }), (steps) => {
      const [cache, used] = [new PieceCache(), []];
      for (const [number, keep] of steps) {
        const slot = cache.slotFor(pieces[number]);
        if (!slot) continue;
        expect(slot.bytes.equals(pieces[number])).toBe(true);
        if (!keep) continue;
        slot.users++;
        used.push([slot, pieces[number]]);
      }
      expect(used.every(([slot, piece]) => slot.bytes.equals(piece))).toBe(true);
    }),
    { numRuns: 20 },
  );
});

test("equal pieces share a slot", () => {
  const cache = new PieceCache();
  const [first, second] = [1, 2].map(() => ({ ...cache.slotFor(Buffer.alloc(64 * 1024, "piece")) }));
  expect([second.number, second.version]).toEqual([first.number, 1]);
});
