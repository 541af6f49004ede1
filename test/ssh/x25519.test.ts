import fc from "fast-check";
import { expect, test } from "vitest";
import { startX25519 } from "../../src/ssh/in-process/x25519.ts";
import { signedDigits } from "../../src/ssh/keys/wire.ts";

test("both sides get one secret, and each exchange another", () => {
  const [one, other, third] = [startX25519(), startX25519(), startX25519()];
  expect(one.secretFrom(other.publicValue)).toEqual(other.secretFrom(one.publicValue));
  expect(one.secretFrom(other.publicValue)).not.toEqual(one.secretFrom(third.publicValue));
});

test("a value of the wrong length, or one that gives no secret, is refused", () => {
  expect(() => startX25519().secretFrom(Buffer.alloc(33, 9))).toThrow("wrong length");
  expect(() => startX25519().secretFrom(Buffer.alloc(32))).toThrow();
});

test("a secret is written as the shortest signed integer", () => {
  const bytes = fc.array(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), { maxLength: 5 }).map(Buffer.from);
  const numberOf = (digits) => BigInt(`0x0${digits.toString("hex")}`);
  fc.assert(
    fc.property(bytes, (unsigned) => {
      const [digits, value] = [signedDigits(unsigned), numberOf(unsigned)];
      const length = value === 0n ? 0 : Math.floor(value.toString(2).length / 8) + 1;
      expect([numberOf(digits), digits.length]).toEqual([value, length]);
    }),
  );
});
