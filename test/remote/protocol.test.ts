import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeFrame, FrameReader, KIND } from "../../src/remote/helper/frames.ts";
import { parseMessage } from "../../src/remote/messages.ts";

const frame = fc.tuple(
  fc.constantFrom(KIND.text, KIND.stdout, KIND.stderr),
  fc.nat(),
  fc.uint8Array({ maxLength: 40 }).map(Buffer.from),
);

function readFrames(stream, step) {
  const seen = [];
  const reader = new FrameReader((...found) => seen.push(found));
  for (let at = 0; at < stream.length; at += step) reader.push(stream.subarray(at, at + step));
  return seen;
}

test("frames come out as they went in, however the stream is cut and whatever text lies between them", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.string(), frame)), fc.integer({ min: 1, max: 60 }), (parts, step) => {
      const stream = Buffer.concat(
        parts.flatMap(([text, sent]) => [Buffer.from(text), ...encodeFrame(...sent)]),
      );
      expect(readFrames(stream, step)).toEqual(parts.map(([, sent]) => sent));
    }),
  );
});

test("text in the middle of a frame's bytes is an error, and never output", () => {
  fc.assert(
    fc.property(frame, fc.nat(), fc.string({ minLength: 1 }), (sent, place, text) => {
      const whole = Buffer.concat(encodeFrame(...sent));
      const at = 12 + (place % (sent[2].length + 1));
      const stream = Buffer.concat([whole.subarray(0, at), Buffer.from(text), whole.subarray(at)]);
      expect(() => readFrames(stream, 1000)).toThrow(/something else writes/);
    }),
  );
});

test("no line gives a pid that would signal everything, or a status that is no number", () => {
  const type = fc.constantFrom(
    "ready",
    "waiting",
    "started",
    "exited",
    "killed",
    "status",
    "fed",
    "passed",
    "answer",
  );
  const word = fc.constantFrom("", "0", "1", "-1", "-5", "77", "1e3", "x", "TERM", "session", "gone");
  fc.assert(
    fc.property(type, fc.array(word, { maxLength: 4 }), (first, words) => {
      const message = parseMessage([first, ...words].join(" "));
      expect([first, "note"]).toContain(message.type);
      expect(Object.values(message).filter((value) => Number.isNaN(value) || value < 0)).toEqual([]);
      if (message.type === "started" || message.type === "waiting")
        expect(message.leader ?? message.pid).toBeGreaterThan(1);
    }),
    { numRuns: 2000 },
  );
});

test.each([
  ["killed SEGV", { type: "killed", signal: 11 }],
  ["killed 40", { type: "killed", signal: 40 }],
  ["status 143", { type: "status", status: 143 }],
  ["TERM", { type: "signal name", signal: 15 }],
  [
    "failed E2BIG 1 Argument list too long",
    { type: "failed", why: "E2BIG", moved: true, text: "Argument list too long" },
  ],
  ["done with it", { type: "note", text: "done with it" }],
])("%s", (line, message) => {
  expect(parseMessage(line)).toEqual(message);
});
