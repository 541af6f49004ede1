// Where a command ends. The hosts' shells say so, since one may read a line that another cannot.
import { spawnSync } from "node:child_process";
import { atMost, deferred } from "../base/async.js";
import { printfFormat } from "../base/bytes.js";
import { CodedError, invalid } from "../base/errors.js";
import CHECK from "./host/check.sh";

/** A host that takes longer than this may be lost, so the next one is asked too. */
const PATIENCE_MS = 250;

/** About the first command of some lines. More lines can change only "unfinished". */
export type Verdict =
  | { readonly kind: "whole" | "unfinished" }
  | { readonly kind: "wrong"; readonly status: number; readonly complaint: string };

export interface Checker {
  /** Undefined if it cannot tell. */
  check(text: string): Promise<Verdict | undefined>;
}

export interface Extent {
  /** How many lines the command takes. */
  readonly count: number;
  /** One for each group of checkers. */
  readonly verdicts: readonly (Verdict | undefined)[];
}

export function readVerdict([kind, status, ...complaint]: readonly string[]): Verdict {
  if (kind === "whole" || kind === "unfinished") return { kind };
  if (kind === "wrong") return { kind, status: Number(status), complaint: complaint.join(" ") };
  return {
    kind: "wrong",
    status: 2,
    complaint: "the shell could not check the line; is it out of processes?",
  };
}

/**
 * Finds the end of the first command in `lines`, if it has one. The first `known` lines are known to be too few.
 * The checkers of a group read alike. It halves the range, so a long here-document costs a few questions.
 */
export async function findCommand(
  groups: readonly (readonly Checker[])[],
  lines: readonly string[],
  known: number,
): Promise<Extent | undefined> {
  let tooFew = known;
  let enough: Extent | undefined;
  while (tooFew < lines.length && tooFew + 1 !== enough?.count) {
    const count = enough ? (tooFew + enough.count) >> 1 : Math.min(2 * tooFew || 1, lines.length);
    const text = lines.slice(0, count).join("\n");
    const verdicts = await Promise.all(groups.map((group) => askAny(group, text)));
    // With no host left, the lines must still be told from the prompt's own commands.
    if (!verdicts.some(Boolean)) verdicts.push(checkHere(text));
    const kinds = new Set(verdicts.map((verdict) => verdict?.kind));
    if (!kinds.has("unfinished")) enough = { count, verdicts };
    else if (kinds.has("whole"))
      throw invalid("the hosts' shells differ on where this command ends, so it was not run");
    else tooFew = count;
  }
  return enough;
}

async function askAny(group: readonly Checker[], text: string): Promise<Verdict | undefined> {
  const first = deferred<Verdict>();
  const asked: Promise<void>[] = [];
  for (const checker of group) {
    const answer = checker.check(text).then((verdict) => verdict && first.resolve(verdict));
    asked.push(answer);
    const verdict = await atMost(PATIENCE_MS, Promise.race([first.promise, answer]));
    if (verdict) return verdict;
  }
  return Promise.race([first.promise, Promise.all(asked).then(() => undefined)]);
}

function checkHere(text: string): Verdict {
  const script = `${CHECK}\nread -r format; check /bin/sh "$format"`;
  const { stdout, error } = spawnSync("/bin/sh", ["-c", script], { input: `${printfFormat(text)}\n` });
  if (error) throw new CodedError("EIO", `cannot run /bin/sh: ${error.message}`);
  return readVerdict(stdout.toString().trim().split(" "));
}
