import { spawnSync } from "node:child_process";
import { findProgram } from "../../base/path.js";

/** Whether a command goes on in the next line. Otherwise the body of an `if` or a here-document would run by itself. */
export function isUnfinished(text: string, login: boolean): boolean {
  if (!/['"`({<\\|&]|\b(if|for|while|until|case)\b/.test(text)) return false;
  const shell = (login && findProgram("bash")) || "/bin/sh";
  // With -n the shell only parses.
  const parse = (input: string) =>
    spawnSync(shell, ["-n"], { input, encoding: "utf8", env: { LC_ALL: "C" } });
  const { status, stderr } = parse(`${text}\n`);
  if (status !== 0) return /end of file|EOF|unterminated|missing '/i.test(stderr ?? "");
  if (/(?<!\\)(\\\\)*\\$/.test(text)) return true;
  // Only an open here-document takes a stray parenthesis.
  return text.includes("<<") && parse(`${text}\n)\n`).status === 0;
}
