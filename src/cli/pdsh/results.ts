// How ranks ended, in pdsh's words and statuses.
import { invalid } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { type RankReport, rankCode } from "../../exec/report.js";
import type { Run } from "../../exec/run.js";
import { firstLabel } from "../../hosts/host.js";
import type { Presenter } from "../../output/presenter.js";
import { endsProcesses, SIGNAL } from "../../process/signals.js";
import type { Logger } from "../logger.js";
import { Supervisor } from "../run/supervisor.js";
import type { PdshArguments } from "./arguments.js";
import type { Target } from "./groups.js";

const [SSH_FAILED, GAVE_UP] = [255, 254];

/** Domains are left out, unless they differ. */
export function labelsOf(args: PdshArguments, targets: readonly Target[]): string[] {
  const names = targets.map(({ name, label = name }) => label);
  const domains = new Set(names.flatMap((name) => /\..*/.exec(name) ?? []));
  return names.map((name) =>
    args.has("K") || domains.size > 1 || /^\d/.test(name) ? name : firstLabel(name),
  );
}

export interface Presentation {
  readonly args: PdshArguments;
  readonly targets: readonly Target[];
  readonly logger: Logger;
  /** The first of these see each rank's end before its failure is told. */
  readonly presenters: readonly Presenter[];
  /** What pdsh would have started for a host of the type `exec`. */
  readonly program?: string | undefined;
}

/** Runs a plan to its end, and gives the exit status of pdsh. */
export async function runAsPdsh(plan: Plan, how: Presentation): Promise<number> {
  const { args, targets, logger } = how;
  // This is no host's failure, so it must not pass for success.
  const refusal = await plan.audit?.(undefined, new AbortController().signal);
  if (refusal && "message" in refusal) throw invalid(refusal.message);
  const labels = labelsOf(args, targets);
  const running = new Set<number>();
  let [largest, isAborted] = [0, false];
  const abort = (run: Run, why: string): void => {
    if (!isAborted) logger.error(why);
    isAborted = true;
    run.terminate();
  };
  const results: Presenter = {
    onTurn: (rank) => void running.add(rank),
    onEnd: (report) => {
      running.delete(report.rank);
      if (isAborted || rankCode(report) === 0) return;
      const isLocal = targets[report.rank]?.type === "exec";
      largest = Math.max(
        largest,
        tell(report, labels[report.rank] as string, isLocal ? how.program : undefined, how),
      );
      if (args.has("k")) abort(supervisor.run, "a host has failed, and -k ends the others");
    },
  };
  const supervisor = new Supervisor(plan, logger, {
    presenters: [...how.presenters, results],
    onForce: (run) => abort(run, "interrupt, aborting"),
    onSignal: (signal, run) => {
      if (signal !== SIGNAL.INT || args.has("b"))
        return endsProcesses(signal) ? abort(run, "interrupt, aborting") : undefined;
      logger.error("interrupt (one more within 1 sec to abort)");
      for (const rank of running) logger.error(`${labels[rank]}: command in progress`);
    },
    stillRunning: (hosts) => `still running on ${hosts}`,
  });
  await supervisor.wait();
  return isAborted ? 1 : args.has("S") ? largest : 0;
}

/** Returns the rank's status. */
function tell(
  report: RankReport,
  label: string,
  program: string | undefined,
  { args, logger }: Presentation,
): number {
  const { outcome, timedOut } = report;
  const say = (text: string): void => logger.error(printable(`${label}: ${text}`));
  if (outcome.kind === "cancelled") {
    say("not started");
    return GAVE_UP;
  }
  if (timedOut) {
    say("command timeout");
    return program === undefined ? SSH_FAILED : GAVE_UP;
  }
  if (outcome.kind === "failed" && args.name !== "pdsh") {
    say(`fatal: ${outcome.message}`);
    return 1;
  }
  if (outcome.kind === "signalled" && program !== undefined) {
    say(`${program} killed by signal ${outcome.signal}`);
    return 128 + outcome.signal;
  }
  if ("message" in outcome) void logger.screen.print("stderr", printable(`${label}: ${outcome.message}`));
  const status = outcome.kind === "exited" ? outcome.code : SSH_FAILED;
  say(`${program ?? "ssh"} exited with exit code ${status}`);
  return status;
}
