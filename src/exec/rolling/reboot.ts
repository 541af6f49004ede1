import { ignore, unlessAborted } from "../../base/async.js";
import { formatDuration } from "../../base/duration.js";
import type { Outcome } from "../../process/seam.js";
import { SIGNAL } from "../../process/signals.js";
import type { RankReport } from "../report.js";
import { interruptedIn, type Stage, type Turn, unsent } from "../stage.js";
import { isRefusal, Patience, reasonOf } from "./retry.js";
import { type Life, Sentinel } from "./sentinel.js";

/** What a shutdown sends to everything, the command that asked for it included. */
const SHUTDOWN_SIGNALS: readonly number[] = [SIGNAL.HUP, SIGNAL.TERM, SIGNAL.KILL];

/** A host's keys may arrive after its sshd. The tries are few and slow, since servers block an address for failed logins. */
const KEY_GAPS_MS = [5000, 10_000, 30_000];

/** The command takes the host down. The rank is done when the connection has gone and the host has come back. */
export function awaitReboot(limitMs: number): Stage {
  return async (turn, next) => {
    // The sentinel starts before the command, so that even the quickest reboot is seen.
    const sentinel = new Sentinel(turn);
    try {
      const before = await sentinel.lifeUnless(turn.stopped);
      if (!before)
        return unsent(turn.plan, turn.rank, turn.stopped.aborted ? undefined : notSent(await sentinel.ended));
      const report = await next();
      if (!mayBeGoingDown(report) || (turn.interrupted.aborted && report.outcome.kind !== "exited"))
        return report;
      turn.enter("rebooting");
      const failure = await watch(turn, sentinel, before, limitMs);
      if (failure && turn.interrupted.aborted) return interruptedIn("rebooting", report, turn);
      return failure
        ? { ...report, phase: "rebooting", outcome: failure }
        : { ...report, outcome: { kind: "exited", code: 0 } };
    } finally {
      sentinel.dismiss();
    }
  };
}

/** Why the sentinel did not get going, as the reason why the command was not sent. */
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
  first: Sentinel,
  before: Life,
  limitMs: number,
): Promise<Outcome | undefined> {
  const patience = new Patience(limitMs);
  const ending = new AbortController();
  const [over, end] = [ending.signal, (): void => ending.abort()];
  const timer = setTimeout(end, limitMs);
  turn.interrupted.addEventListener("abort", end);
  if (turn.interrupted.aborted) end();
  const within = `within ${formatDuration(limitMs)}`;
  let sentinel = first;
  let up = true;
  /** The connection has been lost at least once. */
  let gone = false;
  let why = "it is still shutting down";
  const keyGaps = [...KEY_GAPS_MS];
  let refused = false;
  try {
    for (;;) {
      const outcome = await unlessAborted(sentinel.ended, over).catch(ignore);
      if (!outcome) break;
      if (outcome.kind === "lost" || outcome.kind === "unreachable") [up, gone] = [false, true];
      if ("message" in outcome) why = reasonOf(outcome);
      // The login worked a moment ago, so any failure may be for a while only. But a refusal has its price.
      refused = isRefusal(outcome);
      const gapMs = outcome.kind === "unreachable" && outcome.tookKeys ? keyGaps.shift() : undefined;
      if ((refused && !gapMs) || !(await patience.again(over, gapMs))) break;
      sentinel = new Sentinel(turn);
      const life = await sentinel.lifeUnless(over);
      if (life && !life.stopping && isAnother(life, before, gone)) return undefined;
      if (life) [up, refused] = [!life.stopping, false];
    }
  } finally {
    clearTimeout(timer);
    turn.interrupted.removeEventListener("abort", end);
    sentinel.dismiss();
  }
  if (refused)
    return { kind: "lost", cause: why, message: `the host came back from the reboot, but: ${why}` };
  if (!up) return { kind: "lost", cause: why, message: `the host did not come back ${within}: ${why}` };
  const cut = gone ? "; the connection was lost, but the host has not restarted" : "";
  return { kind: "failed", code: "ETIMEDOUT", message: `the host did not go down ${within}${cut}` };
}

/** A link that was only cut must not pass for a reboot. Where the host cannot tell us, the lost connection has to do. */
function isAnother(life: Life, before: Life, gone: boolean): boolean {
  if (life.boot !== before.boot && !before.stopping) return true;
  return gone && (life.start !== before.start || life.start === "");
}
