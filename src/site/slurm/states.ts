// The names of sinfo -t, for the nodes that sinfo does not list.
import { ProgramFailed } from "../../base/program.js";
import { askSlurm, linesOf } from "./ask.js";
import type { SlurmNode } from "./nodes.js";

type Test = (flags: readonly string[]) => boolean;

const any =
  (...wanted: string[]): Test =>
  (flags) =>
    wanted.some((flag) => flags.includes(flag));
const drain = any("drain");
const busy = any("allocated", "mixed", "completing");

/** Each state's names, of which sinfo is given the first. Without a test, scontrol prints one of those names. */
const STATES: readonly (readonly [names: string, test?: Test])[] = [
  ["all", () => true],
  ["allocated alloc"],
  ["cloud"],
  ["completing comp"],
  ["down"],
  ["drain"],
  ["drained", (flags) => drain(flags) && !busy(flags)],
  ["draining drng", (flags) => drain(flags) && busy(flags)],
  ["fail"],
  ["future futr"],
  ["idle"],
  ["maint maintenance"],
  ["mixed mix"],
  ["no_respond not_responding"],
  ["perfctrs npc"],
  ["planned plnd"],
  ["power_down"],
  ["powered_down"],
  ["powering_down"],
  ["powering_up"],
  ["reboot reboot_requested"],
  ["reboot_issued"],
  ["reserved resv"],
  ["unknown unk"],
];

/** Only for listing. */
export const USUAL_STATES =
  "allocated completing down drain drained draining fail idle maint mixed reserved".split(" ");

export interface State {
  /** Slurm keeps some nodes in this state out of its usual answers. */
  readonly hidden: boolean;
  has(node: SlurmNode): boolean;
}

/** Undefined if there is no such state, or if the name is short for several, of which sinfo would take the first. */
export async function findState(given: string): Promise<State | undefined> {
  const name = given.toLowerCase();
  const where = (test: (one: string) => boolean) => STATES.filter(([names]) => names.split(" ").some(test));
  const exact = where((one) => one === name);
  const [row, rival] = exact.length > 0 ? exact : where((one) => one.startsWith(name));
  if (rival) return undefined;
  // A newer Slurm has more states.
  const names = (row?.[0] ?? name).split(" ");
  const listed = await askSinfo(names[0] as string);
  if (!row && !listed) return undefined;
  const test = row?.[1] ?? any(...names);
  return {
    hidden: any("cloud", "future", "powered_down")(names),
    has: ({ host, flags }) => listed?.has(host.name) || test(flags),
  };
}

async function askSinfo(state: string): Promise<Set<string> | undefined> {
  try {
    const args = ["--noheader", "--all", "--Node", "--format=%N", `--states=${state}`];
    return new Set(linesOf(await askSlurm("sinfo", args)));
  } catch (error) {
    if (error instanceof ProgramFailed && /invalid.*state|valid states/i.test(error.stderr)) return undefined;
    throw error;
  }
}
