import { basename } from "node:path";
import { createInterface } from "node:readline";
import { whoRuns } from "../../base/who.js";
import { type OpenedInstance, openInstance } from "../../connect/open.js";
import { surroundings } from "../../exec/command.js";
import type { Plan } from "../../exec/plan.js";
import { planRun } from "../../exec/planner.js";
import { LiveOutput } from "../../output/live.js";
import { withSpawn } from "../../process/adapt.js";
import type { Instance } from "../../process/seam.js";
import type { Context } from "../connect.js";
import { noteTraffic } from "../garbage.js";
import type { Logger } from "../logger.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { createJournal } from "../run/presenters.js";
import { type PdshArguments, substitute, type Tokens } from "./arguments.js";
import type { Target } from "./groups.js";
import { withTargets } from "./open.js";
import { labelsOf, runAsPdsh } from "./results.js";
import { sshWords } from "./ssh.js";

export function pdsh(args: PdshArguments, targets: readonly Target[], logger: Logger): Promise<number> {
  return withTargets(args, targets, logger, async (context) => {
    const local = targets.some(({ type }) => type === "exec") ? await openInstance("test://1") : undefined;
    const run = (words: readonly string[], forExec = words): Promise<number> =>
      runCommand({ args, targets, context, local }, words, forExec);
    try {
      if (args.operands.length > 0) return await run(args.operands);
      await converse(logger, (line) => run([line], ["sh", "-c", line]));
      return 0;
    } finally {
      await local?.close();
    }
  });
}

interface Setting {
  readonly args: PdshArguments;
  readonly targets: readonly Target[];
  readonly context: Context<ExecArguments>;
  /** This machine, on which the commands of `exec` hosts run. */
  readonly local: OpenedInstance | undefined;
}

async function runCommand(
  setting: Setting,
  words: readonly string[],
  forExec: readonly string[],
): Promise<number> {
  const { args, targets, context } = setting;
  const { args: ours, logger, opened, slips } = context;
  const { DSHPATH } = process.env;
  const planned = await planRun(opened, DSHPATH ? [`PATH=${DSHPATH};`, ...words] : words, {
    login: true,
    fanout: ours.fanout?.(),
    timeout: ours.timeout?.(),
    audit: ours.audit,
    tty: sshWords()
      .join(" ")
      .match(/(?<=^| )-tt+(?= |$)|-t -t/)
      ? true
      : undefined,
  });
  const plan: Plan = { ...planned, ...forEachTarget(planned, setting, forExec) };
  if (!slips.areSettled) await slips.settle(plan, "run on");
  const labels = labelsOf(args, targets);
  const presenters = [
    await createJournal(ours, plan, logger, { command: words }),
    { onOutput: (_rank: number, _stream: string, chunk: Buffer) => void noteTraffic(chunk.length) },
    new LiveOutput(
      logger.screen,
      targets.length,
      args.has("N") ? undefined : (rank) => labels[rank] as string,
    ),
  ];
  return runAsPdsh(plan, { args, targets, logger, presenters, program: basename(forExec[0] ?? "") });
}

/** Gives each host the command with its own `%h`, `%u` and `%n`. An `exec` host is never logged in to. */
function forEachTarget(
  plan: Plan,
  { targets, local, context }: Setting,
  forExec: readonly string[],
): Pick<Plan, "instance" | "audit"> {
  const [{ instance, audit }, here] = [plan, local && surroundings({}, false)];
  const defaultUser = context.args.user ?? whoRuns().user;
  const isLocal = (rank: number): boolean => targets[rank]?.type === "exec";
  const spawn: Instance["spawn"] = (rank, command, listener) => {
    const { name, user = defaultUser } = targets[rank] as Target;
    const tokens: Tokens = { h: name, u: user, n: rank };
    if (local && here && isLocal(rank))
      return local.instance.spawn(
        0,
        { ...here, noInput: true, argv: forExec.map((word) => substitute(word, tokens)) },
        listener,
      );
    const argv = command.argv.with(-1, substitute(command.argv.at(-1) as string, tokens));
    return instance.spawn(rank, { ...command, argv }, listener);
  };
  return {
    instance: {
      ...withSpawn(instance, spawn),
      expect: (ranks) => instance.expect?.(ranks.filter((rank) => !isLocal(rank))),
    },
    audit:
      audit && ((rank, stopped) => audit(rank === undefined || isLocal(rank) ? undefined : rank, stopped)),
  };
}

/** Without a command, each line of stdin is one. */
async function converse({ screen, program }: Logger, run: (line: string) => Promise<number>): Promise<void> {
  const prompt = (): unknown => screen.write("stdout", converse, false, () => Buffer.from("pdsh> "));
  const lines = createInterface({ input: process.stdin, terminal: false });
  prompt();
  for await (const text of lines) {
    const line = text.trim();
    if (line === "quit" || line === "exit") break;
    if (line.startsWith("!"))
      await screen.print("stderr", `${program}: lines that start with ! are not supported`);
    else if (line !== "" && !line.startsWith("#")) await run(line);
    prompt();
  }
}
