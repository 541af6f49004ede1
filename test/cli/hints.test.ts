import { expect, test, vi } from "vitest";
import { Hints } from "../../src/cli/exec/hints.ts";

test("sudo's message is recognized when it comes in pieces", () => {
  const logger = { error: vi.fn() };
  const hints = new Hints({ given: [], operands: ["sudo", "id"] }, logger);
  for (const piece of ["sudo", ": ", "a password is required", "\n"])
    hints.onOutput(0, "stderr", Buffer.from(piece));
  hints.onEnd({ outcome: { kind: "exited", code: 1 } });
  hints.finish();
  expect(logger.error).toHaveBeenCalledWith(expect.stringContaining("give --sudo"));
});
