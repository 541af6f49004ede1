import type { Command, Instance, Outcome } from "./seam.js";

/** A small command of our own beside the user's, with nothing of theirs but the way to find programs. */
export function internalCommand(argv: readonly string[], beside: Command): Command {
  const { PATH } = beside.env;
  const env: Command["env"] = PATH === undefined ? {} : { PATH };
  return { argv, env, extendPath: beside.extendPath, cwd: undefined, cwdRequired: false };
}

/** Runs a command with no input, and keeps the start of its stderr. */
export async function runQuietly(
  instance: Instance,
  rank: number,
  command: Command,
): Promise<{ outcome: Outcome; stderr: string }> {
  let stderr = "";
  const process = instance.spawn(rank, command, {
    onStart: () => process.endInput(),
    onOutput: (stream, chunk) => {
      if (stream === "stderr") stderr = (stderr + chunk).slice(0, 500);
    },
  });
  return { outcome: await process.outcome, stderr };
}

/** The IMP that a command line starts with, if it does. */
export function impIn([program]: readonly string[]): string | undefined {
  return /(^|\/)flux-imp$/.test(program ?? "") ? program : undefined;
}
