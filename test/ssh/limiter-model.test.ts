// All times here are the model's own.
import { describe, expect, test } from "vitest";
import { startModelFleet } from "../support/model-fleet.ts";

const many = (count, host) => Array(count).fill(host);
const FAST = { waitMs: 600 };
const SLOW = { cpuMs: 80, waitMs: 100 };
const SILENT = { stuck: "greeting" };
const FIRST_SEED = Number(process.env.SEED ?? 22);

describe.each([FIRST_SEED, FIRST_SEED + 1])("seed %i", (seed) => {
  const run = (hosts, options) => startModelFleet(hosts, { seed, ...options });

  test.each([
    [1024, 80, {}],
    [256, 250, {}],
    [256, 600, {}],
    [256, 120, { connectMs: 2000 }],
    [256, 80, { timeoutMs: 2000 }],
  ])("%i hosts that need %i ms of one CPU all start, with little waste: %j", async (count, cpuMs, limits) => {
    const { failed, seconds } = await run(many(count, { cpuMs, waitMs: 100 }), limits);
    expect(failed).toBe(0);
    expect(seconds).toBeLessThan((1.5 * count * cpuMs) / 1000);
  });

  test("hosts on one slow machine all start, among many fast ones", { tags: "large" }, async () => {
    const hosts = [...many(300, FAST), ...many(100, { cpuMs: 400 }), ...many(300, FAST)];
    expect((await run(hosts)).failed).toBe(0);
  });

  test("hosts that are all too busy to greet start once the one that is tried again is answered", async () => {
    expect((await run(many(64, { cpuMs: 1500 }))).failed).toBe(0);
  });

  // Their first greeting comes after 17 s. Until then they look like dead hosts, which by default may cost only 10 s.
  test("200 hosts on one slow machine that follow 400 fast ones all start with a longer time limit", {
    tags: "large",
  }, async () => {
    const hosts = [...many(400, FAST), ...many(200, { cpuMs: 800 })];
    expect((await run(hosts, { timeoutMs: 30_000 })).failed).toBe(0);
  });

  test("silent hosts after swamped ones are not tried four at a time to the end", {
    tags: "large",
  }, async () => {
    const swamped = many(160, { cpuMs: 600, waitMs: 100 });
    const alone = await run(swamped);
    const { failed, seconds } = await run([...swamped, ...many(200, SILENT)]);
    expect(failed).toBe(200);
    expect(seconds - alone.seconds).toBeLessThan(80);
  });

  test("the window grows for fast hosts", { tags: "large" }, async () => {
    const { failed, most, seconds } = await run(many(1024, FAST));
    expect([failed, most]).toEqual([0, 256]);
    expect(seconds).toBeLessThan(5);
  });

  test.each([3000, 7000])(
    "hosts that take %i ms by themselves are not made to go singly",
    async (shellMs) => {
      const { failed, seconds } = await run(many(512, { ...FAST, shellMs }));
      expect(failed).toBe(0);
      expect(seconds).toBeLessThan((10 * shellMs) / 1000);
    },
  );

  test.each([
    ["first", (at) => at < 64],
    ["last", (at) => at >= 192],
    ["scattered", (at) => at % 4 === 0],
  ])("64 silent hosts among 256 add about one time limit, and are tried once: %s", async (_how, isSilent) => {
    for (const healthy of [FAST, SLOW]) {
      const alone = await run(many(192, healthy));
      const hosts = Array.from({ length: 256 }, (_, at) => (isSilent(at) ? SILENT : healthy));
      const { results, seconds } = await run(hosts);
      expect(results.map(({ error, tries }) => [!!error, tries])).toEqual(
        hosts.map((host) => [host === SILENT, 1]),
      );
      expect(seconds - alone.seconds).toBeLessThan(12);
    }
  });

  test.each([
    [0, 15],
    [3000, 35],
    [7000, 90],
  ])("retries grow in number once they succeed, where a shell takes %i ms", async (shellMs, most) => {
    const { failed, seconds } = await run(many(64, { stuck: "shell", untilMs: 9000, shellMs }));
    expect(failed).toBe(0);
    expect(seconds).toBeLessThan(most);
  });

  test("where every host is silent, only one is tried again", async () => {
    const { results, failed, seconds } = await run(many(256, SILENT));
    expect([failed, results.filter(({ tries }) => tries > 1).length]).toEqual([256, 1]);
    expect(seconds).toBeLessThan(40);
  });

  test.each([
    [1, 12],
    [64, 50],
  ])(
    "%i hosts whose shell hangs are given up on, and keep the rest only for their first try",
    async (count, most) => {
      const { results, failed, seconds } = await run([
        ...many(count, { stuck: "shell" }),
        ...many(192, FAST),
      ]);
      expect([failed, results[0].error.message]).toEqual([
        count,
        expect.stringMatching(/waiting for a shell/),
      ]);
      expect(seconds).toBeLessThan(most);
      expect(results.at(-1).endMs).toBeLessThan(20_000);
    },
  );
});
