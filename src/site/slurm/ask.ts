import { CodedError } from "../../base/errors.js";
import { findProgram } from "../../base/path.js";
import { askProgram } from "../../base/program.js";

/** What one of Slurm's commands prints. */
export async function askSlurm(program: string, args: readonly string[], limitMs?: number): Promise<string> {
  const path = findProgram(program);
  if (!path) throw new CodedError("ENOTSUP", `Slurm's ${program} is not on PATH`);
  // These variables would filter or reshape the answer.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(SINFO|SQUEUE|SCONTROL)_/.test(name)),
  );
  return askProgram([path, ...args], { who: program, env, limitMs });
}

export function linesOf(answer: string): string[] {
  return answer.split("\n").flatMap((line) => line.trim() || []);
}
