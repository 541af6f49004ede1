import { invalid } from "../base/errors.js";
import { checkNames } from "../base/options.js";
import type { ExecOptions } from "../exec/options.js";

export const EXEC_OPTIONS = Object.keys({
  rank: true,
  exclude: true,
  jobid: true,
  cwd: true,
  env: true,
  shell: true,
  input: true,
  fanout: true,
  timeout: true,
  failFast: true,
  outlive: true,
  tty: true,
  sudo: true,
  audit: true,
  withImp: true,
  imp: true,
  signal: true,
  login: true,
  script: true,
  maxFailures: true,
  pause: true,
  wait: true,
  check: true,
  reboot: true,
  onEnd: true,
} satisfies Record<keyof ExecOptions, true>);

/** A typo such as `ranks` would otherwise run the command everywhere. */
export function checkValues(caller: string, options: object, known: readonly string[]): void {
  checkNames(caller, options, known);
  for (const [name, value] of Object.entries(options)) {
    if (name === "onEnd" && value !== undefined && typeof value !== "function")
      throw invalid("onEnd must be a function");
    if (value === null) throw invalid(`the option ${name} is null; leave it out for its default`);
  }
}
