import { isAbsolute } from "node:path";
import { checkDuration } from "../base/duration.js";
import { CodedError, invalid } from "../base/errors.js";
import { quoted, shellWord } from "../base/text.js";
import type { OpenedInstance } from "../connect/open.js";
import { reporterOf } from "../connect/options.js";
import type { FluxInstance } from "../flux/instance.js";
import type { Inventory } from "../hosts/inventory.js";
import { buildEnvironment, rankVariables } from "../process/environment.js";
import { impIn } from "../process/errand.js";
import type { Command, HelperChoice, Instance } from "../process/seam.js";
import { callerDirectory, callerEnvironment } from "./caller.js";
import type { ExecOptions } from "./options.js";
import { selectRanks } from "./select.js";

/** Where a run's commands go. */
export interface Placement {
  readonly instance: Instance;
  /** Set where there is a broker. Unlike `instance`, it is never behind sudo. */
  readonly broker: FluxInstance | undefined;
  readonly ranks: readonly number[];
}

/** A run in which everything that can be checked has been, and nothing has started. */
export interface Plan extends Placement, Pick<ExecOptions, "fanout" | "timeout" | "failFast"> {
  readonly command: Command;
}

export async function findPlacement(opened: OpenedInstance, options: ExecOptions): Promise<Placement> {
  const { instance, broker } = opened;
  const { jobid } = options;
  const job =
    jobid === undefined
      ? undefined
      : await (await import("../jobs/job.js")).findJob(String(jobid), instance, broker);
  const site = { ...reporterOf(opened.options), hostfileFormat: opened.options.hostfileFormat };
  const ranks = await selectRanks(instance.inventory, options, site, job?.ranks);
  checkRefusals(instance.inventory, ranks);
  return { instance: job?.instance ?? instance, broker: job?.instance ?? broker, ranks };
}

/** A hosts file may have hosts that SSH cannot reach. They matter only once they are chosen. */
function checkRefusals(inventory: Inventory, ranks: readonly number[]): void {
  const refused = ranks.filter((rank) => inventory.hosts[rank]?.refusal !== undefined);
  const why = inventory.hosts[refused[0] ?? -1]?.refusal;
  if (why === undefined) return;
  const alike = refused.filter((rank) => inventory.hosts[rank]?.refusal === why);
  throw invalid(
    `cannot run on ${inventory.fold(alike)}: ${why}\nTo leave out such hosts: -x ${shellWord(inventory.fold(refused))}`,
  );
}

export async function planRun(
  opened: OpenedInstance,
  argv: readonly string[],
  options: ExecOptions,
): Promise<Plan> {
  const { fanout, timeout, failFast } = options;
  if (
    !Array.isArray(argv) ||
    argv.length === 0 ||
    argv.some((word) => typeof word !== "string" || word.includes("\0"))
  ) {
    throw invalid("a command is an array of one or more strings, without NUL characters");
  }
  if (fanout !== undefined && !(Number.isInteger(fanout) && fanout > 0))
    throw invalid("fanout must be a whole number, 1 or more");
  if (timeout !== undefined) checkDuration(timeout, "timeout");
  if (options.sudo && options.withImp) throw invalid("sudo and withImp cannot be used together");
  if (options.outlive && options.input !== undefined)
    throw invalid("outlive and input cannot be used together: a loss would cut the input short");

  const placement = await findPlacement(opened, options);
  checkHostSide(placement.instance, opened.options.helper, options);
  const words = options.shell ? ["/bin/sh", "-c", "--", argv.join(" ")] : argv;
  const imp = options.withImp ? await findImp(opened, options.imp) : undefined;
  const command: Command = {
    argv: imp === undefined ? words : [imp, "run", ...words],
    ...buildEnvironment(callerEnvironment(), readRules(options.env), placement.instance.overSsh),
    ...chooseDirectory(options.cwd),
    imp: imp ?? impIn(words),
    outlive: options.outlive,
    tty: options.tty ? { mode: "lines", rows: 24, columns: 80 } : undefined,
  };
  const instance = options.sudo
    ? (await import("../remote/sudo.js")).throughSudo(placement.instance, opened.options)
    : placement.instance;
  return { ...placement, instance, command, fanout, timeout, failFast };
}

export function commandFor({ command, instance: { inventory } }: Plan, rank: number): Command {
  return { ...command, rankEnv: rankVariables(rank, inventory.size, inventory.label(rank)) };
}

/** A broker that does not know an option would run the command without it. */
function checkHostSide({ helper }: Instance, wanted: HelperChoice = "auto", options: ExecOptions): void {
  const unknown = (["tty", "outlive"] as const).find((name) => options[name]);
  if (unknown && helper === undefined)
    throw invalid(`--${unknown} cannot be used on a Flux instance, or on a flux-start of an earlier release`);
  if (wanted !== "auto" && wanted !== helper && !(options.sudo && helper === undefined))
    throw invalid(`--helper=${wanted} cannot be used on a broker that was not started with it`);
  if (options.tty && helper === "sh")
    throw invalid("--tty needs Python, so it cannot be used with --helper=sh");
}

function readRules(env: ExecOptions["env"] = []): readonly string[] {
  return Array.isArray(env)
    ? env
    : Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : [`${name}=${value}`]));
}

function chooseDirectory(cwd: string | undefined): Pick<Command, "cwd" | "cwdRequired"> {
  if (cwd === undefined) return { cwd: callerDirectory() ?? "/tmp", cwdRequired: false };
  if (cwd === "none") return { cwd: undefined, cwdRequired: false };
  if (cwd === "" || cwd.includes("\0")) throw invalid(`${quoted(cwd)} is not a directory`);
  const base = isAbsolute(cwd) ? "" : callerDirectory();
  if (base === undefined)
    throw new CodedError("ENOENT", `the current directory is gone, so ${quoted(cwd)} means nothing`);
  return { cwd: base ? `${base.replace(/\/$/, "")}/${cwd}` : cwd, cwdRequired: true };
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
