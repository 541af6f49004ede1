// From a command and its options to a plan. All that can be refused is refused here.
import { checkDuration } from "../base/duration.js";
import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import type { OpenedInstance } from "../connect/open.js";
import { impIn } from "../process/internal.js";
import type { Command, HelperChoice, Instance } from "../process/seam.js";
import { readWords, surroundings, withShell } from "./command.js";
import type { ExecOptions } from "./options.js";
import { findPlacement } from "./placement.js";
import type { Plan } from "./plan.js";
import type { ScriptRun } from "./script/script.js";

export async function planRun(
  opened: OpenedInstance,
  argv: string | readonly string[],
  options: ExecOptions,
): Promise<Plan> {
  const { fanout, timeout, pause, script, wait, check, reboot } = options;
  const words = withShell(readWords(argv, options), options);
  checkOptions(options);
  const placement = await findPlacement(opened, options);
  const { instance: login, ranks } = placement;
  checkHostSide(login, opened.options.helper, options);
  const imp = options.withImp ? await findImp(opened, options.imp) : undefined;
  const plain: Command = {
    argv: imp === undefined ? words : [imp, "run", ...words],
    ...surroundings(options, login.overSsh),
    imp: imp ?? impIn(words),
  };
  const { command, wrap, digest }: ScriptRun =
    script === undefined ? { command: plain } : (await import("./script/script.js")).asScript(script, plain);
  const elevate = options.sudo ? await sudoFor(opened) : (same: Instance) => same;
  const reach = (instance: Instance): Instance => wrap?.(elevate(instance)) ?? elevate(instance);
  const stages =
    wait === undefined && check === undefined && !reboot
      ? undefined
      : (await import("./rolling/stages.js")).stagesFor(options, plain, elevate(login));
  const maxFailures = failureLimit(options, ranks.length);
  const plan = {
    ...placement,
    login,
    reach,
    instance: reach(login),
    command,
    fanout,
    timeout,
    pause,
    maxFailures,
    stages,
    scriptOnStdin: wrap !== undefined,
  };
  const { sudo } = options;
  const what = { sudo, cwd: plain.cwd, script, script_sha256: digest, check, command: plain.argv };
  return options.audit ? audited(plan, what) : plan;
}

/** The same plan, under `--audit`. `what` is what syslog is told of it. */
export async function audited(plan: Plan, what: Readonly<Record<string, unknown>>): Promise<Plan> {
  return { ...plan, audit: (await import("./audit/audit.js")).auditOf(plan, what) };
}

function checkOptions({ fanout, timeout, pause, sudo, withImp, script, outlive, input }: ExecOptions): void {
  if (fanout !== undefined && !(Number.isInteger(fanout) && fanout > 0))
    throw invalid("fanout must be a whole number, 1 or more");
  if (timeout !== undefined) checkDuration(timeout, "timeout");
  if (pause !== undefined) checkDuration(pause, "pause");
  if (pause !== undefined && fanout === undefined)
    throw invalid("--pause needs --fanout: without that, all ranks start at once");
  if (withImp && (sudo || script !== undefined))
    throw invalid(`${sudo ? "sudo" : "script"} and withImp cannot be used together`);
  if (outlive && input !== undefined)
    throw invalid("outlive and input cannot be used together: a loss would cut the input short");
}

export function failureLimit({ maxFailures, failFast }: ExecOptions, ranks: number): number | undefined {
  const [, count, percent] = /^(?:(\d+)|(\d+(?:\.\d+)?)%)$/.exec(String(maxFailures)) ?? [];
  if (maxFailures !== undefined && !count && !(Number(percent) <= 100))
    throw invalid(
      `--max-failures: ${quoted(String(maxFailures))} is not a number of ranks, or a share such as 10%`,
    );
  if (failFast) return 0;
  return percent ? Math.floor((ranks * Number(percent)) / 100) : count ? Number(count) : undefined;
}

/** However many instances it is used on, the password is asked for once. */
async function sudoFor({ options }: OpenedInstance): Promise<(instance: Instance) => Instance> {
  const { rememberAnswer, throughSudo } = await import("../remote/sudo.js");
  const sudoOptions = { helper: options.helper, prompt: rememberAnswer(options.prompt) };
  return (instance) => throughSudo(instance, sudoOptions);
}

/** A broker that does not know an option would run the command without it. */
function checkHostSide({ helper }: Instance, wanted: HelperChoice = "auto", options: ExecOptions): void {
  const unknown = (["tty", "outlive"] as const).find((name) => options[name]);
  if (unknown && helper === undefined)
    throw invalid(
      `--${unknown} cannot be used on a Flux instance, or on a flux-start of an earlier release; name the hosts with -w, or under flux-start --flux give --uri "$FLUX_URI.control"`,
    );
  if (wanted !== "auto" && wanted !== helper && !(options.sudo && helper === undefined))
    throw invalid(`--helper=${wanted} cannot be used on a broker that was not started with it`);
  if (options.tty && helper === "sh")
    throw invalid("--tty needs Python, so it cannot be used with --helper=sh");
}

async function findImp({ broker, instance }: OpenedInstance, given: string | undefined): Promise<string> {
  const configured = async (): Promise<unknown> =>
    broker
      ? (await broker.client.call<{ exec: { imp?: unknown } }>("config.get")).exec?.imp
      : instance.inventory.imp;
  const path = given || process.env.FLUX_EXEC_IMP || (await configured());
  if (typeof path !== "string")
    throw new CodedError("ENOENT", "--with-imp: exec.imp path not found in config");
  if (!/^\/[^\n\0]*$/.test(path)) throw invalid(`--with-imp: ${quoted(path)} is not a full path`);
  return path;
}
