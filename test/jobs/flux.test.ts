import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { outcomeOfError } from "../../src/flux/failure.ts";
import { open } from "../../src/index.ts";
import { lines, requires, run, startBroker } from "../support/harness.ts";

test("a refusal by rank 0 says where to run from", () => {
  const outcome = outcomeOfError(
    { code: "EPERM", message: "Remote rexec requests are not allowed on rank 0" },
    0,
    false,
  );
  expect(outcome).toMatchObject({
    kind: "failed",
    message: expect.stringContaining("run flux-exec from rank 0"),
  });
});

describe("on a real Flux", () => {
  const available = requires("flux");
  let served = null;
  let job = "";
  const inFlux = (...argv) => run(argv, { env: served.env, keep: true });
  const flux = async (...args) => (await inFlux("flux", ...args)).stdout.trim();
  const ranks = async (...args) => lines((await inFlux("flux-exec", "-l", ...args, "echo")).stdout).join("");
  beforeAll(async () => {
    if (!available) return;
    served = await startBroker(["flux", "start", "--test-size=4"]);
    job = await flux("submit", "--wait-event=start", "-N2", "--requires=rank:2-3", "sleep", "600");
  });
  afterAll(async () => {
    if (served) await flux("cancel", "--all").then(served.stop);
  });

  test("-r and -x count within the job, and labels stay ranks", async () => {
    expect([await ranks("-j", job), await ranks("-j", job, "-r0"), await ranks("-j", job, "-x0,7")]).toEqual([
      "2: 3: ",
      "2: ",
      "3: ",
    ]);
    expect((await inFlux("flux-exec", "-j", job, "-r2", "true")).code).toBe(68);
    expect((await inFlux("flux-exec", "-j", job, "-r0", "-c", "ps -o comm= -p $PPID")).stdout).toBe(
      "flux-shell\n",
    );
  });

  test.each(["dec", "hex", "dothex", "f58", "f58plain", "words", "emoji"])("an id in %s", async (form) => {
    expect(await ranks("-j", await flux("job", "id", `--to=${form}`, job), "-r1")).toBe("3: ");
  });

  test("bad ids get Flux's words", async () => {
    const held = await flux("submit", "--urgency=hold", "true");
    for (const [id, text] of [
      ["x!", "error parsing jobid"],
      ["18446744073709551615", "job 18446744073709551615 not found"],
      [held, `job ${held} is not currently running`],
    ]) {
      expect(await inFlux("flux-exec", "-j", id, "true")).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(text),
      });
    }
  });

  test("the handle has its attributes and events", async () => {
    const handle = await open(served.uri);
    await handle.subscribe("demo");
    await flux("event", "pub", "--synchronous", "demo.in", '{"a":1}');
    await handle.publish("demo.out", { b: 2 });
    expect([handle.size, (await handle.recv()).payload, (await handle.recv()).payload]).toEqual([
      4,
      { a: 1 },
      { b: 2 },
    ]);
    await handle.close();
  });

  test("a multi-user instance refuses rank 0 to other ranks", async () => {
    const script = `echo '[access]\nallow-guest-user = true' | flux config load; flux exec -r1 flux-exec -r0 true`;
    const { stderr } = await run(["flux", "start", "--test-size=2", "sh", "-c", script]);
    expect(stderr).toContain("not allowed on rank 0; run flux-exec from rank 0");
  });
});
