import { ignore, onAbort, unlessAborted } from "../../base/async.js";
import { formatDuration } from "../../base/duration.js";
import type { Outcome } from "../../process/seam.js";
import { SIGNAL } from "../../process/signals.js";
import type { Stage, Turn } from "../plan.js";
import type { RankReport } from "../report.js";
import { interruptedIn, unsent } from "../stage.js";
import { type Boot, BootWatcher } from "./boot-watcher.js";
import { isRefusal, Retries, reasonOf } from "./retry.js";

/** What a shutdown sends to everything, the command that asked for it included. */
const SHUTDOWN_SIGNALS: readonly number[] = [SIGNAL.HUP, SIGNAL.TERM, SIGNAL.KILL];

/** A host's keys may arrive after its sshd. The tries are few and slow, since servers block an address for failed logins. */
const KEY_GAPS_MS = [5000, 10_000, 30_000];

/** The command takes the host down. The rank is done when the connection has gone and the host has come back. */
export function awaitReboot(limitMs: number): Stage {
  return async (turn, next) => {
    // The watcher starts before the command, so that even the quickest reboot is seen.
    const watcher = new BootWatcher(turn);
    try {
      const before = await watcher.bootUnless(turn.stopped);
      if (!before)
        return unsent(turn.plan, turn.rank, turn.stopped.aborted ? undefined : notSent(await watcher.ended));
      const report = await next();
      if (!mayBeGoingDown(report) || (turn.interrupted.aborted && report.outcome.kind !== "exited"))
        return report;
      turn.enter("rebooting");
      const failure = await watch(turn, watcher, before, limitMs);
      if (failure && turn.interrupted.aborted) return interruptedIn("rebooting", report, turn);
      return failure
        ? { ...report, phase: "rebooting", outcome: failure }
        : { ...report, outcome: { kind: "exited", code: 0 } };
    } finally {
      watcher.dismiss();
    }
  };
}

/** Why the watcher did not get going, as the reason why the command was not sent. */
function notSent(outcome: Outcome): Outcome {
  if (outcome.kind === "unreachable" || outcome.kind === "failed") return outcome;
  const message = outcome.kind === "lost" ? outcome.cause : "a process of ours was ended there";
  return { kind: "unreachable", code: "ECONNRESET", message };
}

function mayBeGoingDown({ outcome, timedOut, inputLoss }: RankReport): boolean {
  if (outcome.kind === "lost") return true;
  if (timedOut || inputLoss) return false;
  if (outcome.kind === "signalled") return SHUTDOWN_SIGNALS.includes(outcome.signal);
  return outcome.kind === "exited" && (outcome.code === 0 || SHUTDOWN_SIGNALS.includes(outcome.code - 128));
}

/** Undefined once the host is back. */
async function watch(
  turn: Turn,
  first: BootWatcher,
  before: Boot,
  limitMs: number,
): Promise<Outcome | undefined> {
  const retries = new Retries(limitMs);
  const ending = new AbortController();
  const [over, end] = [ending.signal, (): void => ending.abort()];
  const timer = setTimeout(end, limitMs);
  const stopListening = onAbort(turn.interrupted, end);
  const within = `within ${formatDuration(limitMs)}`;
  let watcher = first;
  let up = true;
  /** The connection has been lost at least once. */
  let gone = false;
  let why = "it is still shutting down";
  const keyGaps = [...KEY_GAPS_MS];
  let refused = false;
  try {
    for (;;) {
      const outcome = await unlessAborted(watcher.ended, over).catch(ignore);
      if (!outcome) break;
      if (outcome.kind === "lost" || outcome.kind === "unreachable") [up, gone] = [false, true];
      if ("message" in outcome) why = reasonOf(outcome);
      // The login worked a moment ago, so any failure may be for a while only. But a refusal has its price.
      refused = isRefusal(outcome);
      const gapMs = outcome.kind === "unreachable" && outcome.tookKeys ? keyGaps.shift() : undefined;
      if ((refused && !gapMs) || !(await retries.again(over, gapMs))) break;
      watcher = new BootWatcher(turn);
      const boot = await watcher.bootUnless(over);
      if (boot && !boot.stopping && isAnother(boot, before, gone)) return undefined;
      if (boot) [up, refused] = [!boot.stopping, false];
    }
  } finally {
    clearTimeout(timer);
    stopListening();
    watcher.dismiss();
  }
  if (refused)
    return { kind: "lost", cause: why, message: `the host came back from the reboot, but: ${why}` };
  if (!up) return { kind: "lost", cause: why, message: `the host did not come back ${within}: ${why}` };
  const cut = gone ? "; the connection was lost, but the host has not restarted" : "";
  return { kind: "failed", code: "ETIMEDOUT", message: `the host did not go down ${within}${cut}` };
}

/** A link that was only cut must not pass for a reboot. Where the host cannot tell us, the lost connection has to do. */
function isAnother(boot: Boot, before: Boot, gone: boolean): boolean {
  if (boot.id !== before.id && !before.stopping) return true;
  return gone && (boot.start !== before.start || boot.start === "");
}
