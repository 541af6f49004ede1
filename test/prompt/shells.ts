import { fleet, fx, SSH } from "../support/harness.ts";

const own = (path) => ["--test-size=1", "--login", `--env=SHELL=${path}`];

/** Each shell that may read the prompt's lines: its name, what it needs, the options that reach it, and its path. */
export const SHELLS = [
  ["dash", [], () => ["--test-size=1"], "/bin/sh"],
  ["busybox", ["root"], () => [...SSH, "-w", `n1:${fleet.ports.busybox}`], "/bin/sh"],
  ["bash as sh", ["root"], () => [...SSH, "-w", `n1:${fleet.ports.hardened}`], "/bin/sh"],
  ["bash", [], () => own("/bin/bash"), "/bin/bash"],
  ["zsh", ["zsh"], () => own("/usr/bin/zsh"), "/usr/bin/zsh"],
  ["ksh", ["ksh"], () => own("/usr/bin/ksh"), "/usr/bin/ksh"],
];

/** Pipes the lines to the prompt. `printed` is all their stdout. */
export async function throughPrompt(args, lines) {
  const result = await fx(["--interactive", "--json", ...args], { input: `${lines.join("\n")}\n` });
  const records = result.stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  return { ...result, records, printed: records.map(({ stdout }) => stdout).join("") };
}
