import { parseDuration } from "../../base/duration.js";
import { invalid } from "../../base/errors.js";
import type { OpenedInstance } from "../../connect/open.js";
import type { ExecOptions } from "../../exec/options.js";
import { findPlacement } from "../../exec/placement.js";
import type { Plan } from "../../exec/plan.js";
import { failureLimit, planRun } from "../../exec/planner.js";
import { parseProcessName } from "../../flux/rexec.js";
import { formatHostLine, type Host } from "../../hosts/host.js";
import { runOptions, withInstance } from "../connect.js";
import { FLUX_EXEC } from "../options/flux-exec.js";
import { withArguments } from "../options/obey.js";
import type { Arguments } from "../options/parse.js";
import type { Slips } from "../slips/slips.js";
import { optionAfterScript } from "../slips/words.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { runForeground } from "./foreground.js";
import { guarded } from "./startup.js";

export async function fluxExec(argv: string[], voice: Voice): Promise<number> {
  if (argv[0] === "--list-names") {
    const names = await (await import("../names.js"))
      .listNames(argv[1], argv.slice(2), voice)
      .catch(() => []);
    return voice.printLines(names);
  }
  return guarded(argv, () => withArguments(FLUX_EXEC, argv, voice, (parsed) => run(parsed, voice)));
}

function run(parsed: Arguments, voice: Voice): Promise<number> {
  const options = readOptions(parsed);
  return withInstance(parsed, voice, (opened, terminal, slips) =>
    dispatch(parsed, options, opened, voice, terminal, slips),
  );
}

async function dispatch(
  parsed: Arguments,
  options: ExecOptions,
  opened: OpenedInstance,
  voice: Voice,
  terminal: Terminal,
  slips: Slips,
): Promise<number> {
  slips.add(optionAfterScript(parsed, FLUX_EXEC));
  if (parsed.has("dry-run")) {
    const placement = await findPlacement(opened, options);
    const { instance, ranks } = placement;
    slips.guardRoll({ ranks, fanout: options.fanout, maxFailures: failureLimit(options, ranks.length) });
    await slips.settle(placement, "run on");
    for (const rank of voice.verbose ? ranks : [])
      voice.note(`rank ${rank} is ${formatHostLine(instance.inventory.hosts[rank] as Host)}`);
    return voice.printLines(ranks.map((rank) => `${rank} ${instance.inventory.label(rank)}`));
  }
  if (parsed.has("interactive"))
    return (await import("../prompt/prompt.js")).runPrompt(parsed, options, opened, voice, terminal, slips);
  const held = ["bg", "attach", "label"].find((name) => parsed.has(name));
  if (held && !opened.broker) throw (await import("./background.js")).needsBroker(held, parsed);
  const planned = slips.guardRoll(await planRun(opened, parsed.operands, options));
  await slips.settle(planned, "run on");
  const failedTo = parsed.value("failed-to");
  if (failedTo !== undefined) (await import("./stale-list.js")).emptyStaleList(failedTo);
  const labelled = { ...planned, command: { ...planned.command, label: parsed.value("label") } };
  const plan = options.tty ? (await import("./keyboard.js")).fitToTerminal(labelled, parsed) : labelled;
  if (parsed.has("bg")) return (await import("./background.js")).runBackground(parsed, plan, voice, terminal);
  return runForeground(parsed, parsed.has("attach") ? attaching(plan) : plan, voice, terminal);
}

function attaching(plan: Plan): Plan {
  const name = parseProcessName(plan.command.argv[0] as string);
  if (name.label === undefined && plan.ranks.length > 1)
    throw invalid("--attach by pid needs a single target rank; choose one with -r");
  return {
    ...plan,
    command: { ...plan.command, imp: undefined },
    instance: plan.broker?.attachingTo(name) ?? plan.instance,
  };
}

function readOptions(parsed: Arguments): ExecOptions {
  if (parsed.has("attach") && parsed.operands.length !== 1) throw invalid("--attach takes one pid or label");
  if (parsed.has("interactive") && parsed.operands.length > 0)
    throw invalid("--interactive takes no command");
  if (parsed.operands.length === 0 && !["dry-run", "script", "interactive"].some((name) => parsed.has(name)))
    throw invalid(
      `no command was given\nUsage: flux-exec ${FLUX_EXEC.usage}; see -h, or --interactive for a prompt`,
    );
  if (!parseProcessName(parsed.value("label") ?? "none").label)
    throw invalid("--label: a label needs more than digits, which would be read as a pid");
  return {
    ...runOptions(parsed),
    cwd: parsed.value("dir"),
    env: parsed.values("env"),
    shell: parsed.has("shell"),
    // Attaching starts nothing, but an alias may have the option.
    login: parsed.has("login") && !parsed.has("attach"),
    script: parsed.value("script"),
    wait: parsed.read("wait", parseDuration),
    check: parsed.value("check"),
    reboot: parsed.has("reboot"),
    pause: parsed.read("pause", parseDuration),
    maxFailures: parsed.value("max-failures") as ExecOptions["maxFailures"],
    timeout: parsed.read("timeout", parseDuration),
    failFast: parsed.has("fail-fast"),
    tty: parsed.has("tty"),
    outlive: parsed.has("outlive"),
    withImp: parsed.has("with-imp"),
    imp: parsed.value("imp"),
  };
}
