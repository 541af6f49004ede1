// What depends on the order of the options, or on a value that a later one has replaced.
import { shellWord } from "../../base/text.js";
import type { Given, LongName, OptionOf } from "./arguments.js";
import { HOSTS } from "./common.js";
import { longName } from "./definition.js";
import type { ExecArguments, FLUX_EXEC } from "./flux-exec.js";

type Name = LongName<OptionOf<typeof FLUX_EXEC>>;

interface Ordered {
  readonly given: readonly Given[];
}

function inOrder<One extends Name>({ given }: Ordered, names: readonly One[]): (readonly [One, string])[] {
  return given.filter((option): option is readonly [One, string] => names.includes(option[0] as One));
}

/** `-w`, `-g` and `-a`, whose order gives the ranks. */
export function hostChoices(args: Ordered): (readonly ["hosts" | "group" | "all", string])[] {
  return inOrder(args, ["hosts", "group", "all"]);
}

export function repeatsHostfile(args: Ordered): boolean {
  return inOrder(args, ["hostfile"]).length > 1;
}

/** The last counts, so that an alias can have either. */
export function lastLabel(args: ExecArguments): "label-io" | "label-host" | undefined {
  const bySettings = args.labelHost ? "label-host" : args.labelIo && "label-io";
  return inOrder(args, ["label-io", "label-host"]).at(-1)?.[0] ?? bySettings;
}

/** Every value of `-w`, `-r` and `-x`. */
export function listsOfHosts(args: Ordered): string[] {
  return inOrder(args, ["hosts", "rank", "exclude"]).map(([, value]) => value);
}

/** The options that named the hosts, for a command to copy and paste. */
export function hostWords(args: Ordered): string[] {
  return inOrder(args, HOSTS.options.map(longName) as Name[]).map(
    ([name, value]) => `${name === "hosts" ? "-w " : `--${name}${value && "="}`}${value && shellWord(value)}`,
  );
}

/** Likewise, those that chose a broker and narrowed its ranks. */
export function brokerWords(args: Ordered): string[] {
  return (["uri", "jobid", "exclude"] as const)
    .flatMap((name) => inOrder(args, [name]))
    .flatMap(([name, value]) => [`--${name}`, shellWord(value)]);
}
