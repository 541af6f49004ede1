// npm run soak: the fault test, round after round. FAULTS says how many must have happened, and SEED where to start.
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { copyFaultRound } from "../support/copy-faults.ts";
import { faultRound } from "../support/faults.ts";
import { requires } from "../support/harness.ts";

requires("root");
const wanted = Number(process.env.FAULTS ?? 2000);
const happened = [];

afterAll(() => {
  const counts = [...new Set(happened)]
    .sort()
    .map((kind) => `${happened.filter((one) => one === kind).length} ${kind}`);
  console.log(`${happened.length} faults: ${counts.join(", ")}`);
});

// A round that ends early, because its launcher is killed, brings only a few.
const rounds = Array.from({ length: Math.ceil(wanted / 10) }, (_, at) => ({
  seed: fc.readConfigureGlobal().seed + at,
  helper: ["python", "sh"][at % 2],
  transport: ["ssh2", "openssh"][(at >> 1) % 2],
  launcher: [undefined, "SIGSTOP", "SIGKILL", "SIGSTOP", "SIGINT"][at % 5],
  workers: at % 3 === 0 ? 1 : 3,
}));

test.for(rounds)("seed $seed: $transport, $helper, $launcher, $workers workers", async (round, { skip }) => {
  if (happened.length >= wanted) skip("there have been enough faults");
  happened.push(...(await faultRound(round)).happened);
  const launcher = round.launcher === "SIGSTOP" ? undefined : round.launcher;
  const copied = await copyFaultRound({ ...round, launcher, fetch: round.seed % 3 === 0 });
  happened.push(...copied.happened.map((kind) => `${kind} in a copy`));
});

test("there have been as many faults as were asked for", () => {
  expect(happened.length).toBeGreaterThanOrEqual(wanted);
});
