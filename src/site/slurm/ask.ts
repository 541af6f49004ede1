import { CodedError } from "../../base/errors.js";
import { findProgram } from "../../base/path.js";
import { askProgram } from "../../base/program.js";

/** The lines that one of Slurm's commands prints. */
export async function askSlurm(
  program: string,
  args: readonly string[],
  limitMs?: number,
): Promise<string[]> {
  const path = findProgram(program);
  if (!path) throw new CodedError("ENOTSUP", `Slurm's ${program} is not on PATH`);
  // These variables would filter or reshape the answer.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(SINFO|SQUEUE|SCONTROL)_/.test(name)),
  );
  const answer = await askProgram([path, ...args], { who: program, env, limitMs });
  return answer.split("\n").filter((line) => line.trim());
}
