import { onTestFinished, vi } from "vitest";
import { unlessAborted } from "../../src/base/async.ts";
import { Logins } from "../../src/ssh/limits/logins.ts";
import { HostPool } from "../../src/ssh/pool.ts";

const TICK_MS = 50;
const never = () => new Promise(() => {});

/** A CPU that its jobs share evenly. A job goes on when its client has left, as an rc file does. */
function sharedCpu() {
  const jobs = new Set();
  return {
    work: (left) => new Promise((done) => jobs.add({ left, done })),
    tick() {
      const share = TICK_MS / jobs.size;
      for (const job of jobs) {
        job.left -= share;
        if (job.left <= 0 && jobs.delete(job)) job.done();
      }
    },
  };
}

/**
 * Starts hosts through the real pools and queues, on a model of servers and a clock of its own. A host may have `cpuMs`
 * of work for the CPU that all share, `waitMs` of delay, `shellMs` more before its shell, and `stuck: "greeting"` or
 * `"shell"`, perhaps only `untilMs`. Gives each host's `error`, `tries` and time of its end, and the most that were
 * starting at once.
 */
export async function startModelFleet(hosts, { seed = 1, timeoutMs = 10_000, connectMs = timeoutMs } = {}) {
  vi.useFakeTimers({ now: 0 });
  vi.spyOn(process, "uptime").mockImplementation(() => Date.now() / 1000);
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  let state = seed;
  const jitter = () => {
    state = (state * 48_271) % 2_147_483_647;
    return 0.7 + (0.6 * state) / 2_147_483_647;
  };
  const cpu = sharedCpu();
  const logins = new Logins();
  let [starting, most, ended] = [0, 0, 0];

  const step = async (
    { cpuMs = 0, waitMs = 0, stuck, untilMs = Infinity, shellMs = 0 },
    name,
    part,
    signal,
  ) => {
    most = Math.max(most, ++starting);
    const delay = waitMs * part * jitter() + (name === "shell" ? shellMs : 0);
    const steps = [
      new Promise((done) => setTimeout(done, delay)),
      cpuMs && cpu.work(cpuMs * part * jitter()),
    ];
    await unlessAborted(
      stuck === name && Date.now() < untilMs ? never() : Promise.all(steps),
      signal,
    ).finally(() => starting--);
  };
  const start = async (host) => {
    const result = { error: undefined, tries: 0, endMs: 0 };
    const target = { timeoutMs, connectMs, settings: { first: () => undefined } };
    const session = { closed: never(), close() {} };
    const logIn = async ({ deadline, heard, connected }) => {
      result.tries++;
      await step(host, "greeting", 0.15, deadline.signal);
      heard();
      await step(host, "exchange", 0.2, deadline.signal);
      connected();
      await step(host, "login", 0.15, deadline.signal);
      return { closed: never(), close() {}, openSession: async () => session };
    };
    const dialer = {
      limiter: logins.limiter,
      plan: async () => ({ target }),
      dial: (_plan, signal) => logins.run(target, signal, logIn),
    };
    const budget = { fits: () => true, take: async () => () => {} };
    const greet = (_session, signal) => step(host, "shell", 0.5, signal);
    await new HostPool(target, { dialer, budget })
      .open({ argv: [], signal: new AbortController().signal, greet })
      .catch((error) => Object.assign(result, { error }));
    ended++;
    return { ...result, endMs: Date.now() };
  };

  const all = Promise.all(hosts.map(start));
  while (ended < hosts.length) {
    if (Date.now() > 3_600_000) throw new Error("the hosts never ended");
    vi.advanceTimersByTime(TICK_MS);
    cpu.tick();
    await new Promise((settled) => process.nextTick(settled));
  }
  const results = await all;
  const failed = results.filter(({ error }) => error).length;
  return { results, failed, most, seconds: Date.now() / 1000 };
}
