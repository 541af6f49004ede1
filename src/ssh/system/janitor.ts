import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, mkdtempSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ignore } from "../../base/async.js";

// An ssh outlives its parent, and would keep its command alive. This shell sees our end as EOF, SIGKILL or not.
const SCRIPT = `trap '' HUP INT TERM
while read -r change pid; do
  if [ "$change" = + ]; then eval "child_$pid=$pid"; else unset "child_$pid"; fi
done
for pid in $(set | sed -n 's/^child_\\([0-9]*\\)=.*/\\1/p'); do kill -TERM "-$pid"; done
rm -rf "$0"`;

/** A socket's path has room for about 100 bytes, and ssh adds 17 of its own. */
const LONGEST_FOLDER = 50;

/** Keeps a private folder and a list of children, and removes them all when this process ends. */
export class Janitor {
  readonly #folder: string;
  readonly #shell: ChildProcess;
  #paths = 0;

  constructor() {
    const usable = tmpdir().length <= LONGEST_FOLDER && /^[\w/.-]+$/.test(tmpdir()) && existsSync(tmpdir());
    this.#folder = mkdtempSync(join(usable ? tmpdir() : "/tmp", "flux-exec-"));
    this.#shell = spawn("/bin/sh", ["-c", SCRIPT, this.#folder], {
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
      env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
    });
    this.#shell.on("error", ignore).unref();
    (this.#shell.stdin as Socket | null)?.on("error", ignore).unref();
  }

  newPath(): string {
    return join(this.#folder, String(this.#paths++));
  }

  /** `child` must lead a process group. */
  adopt(child: ChildProcess): void {
    if (child.pid === undefined) return;
    this.#shell.stdin?.write(`+ ${child.pid}\n`);
    child.once("exit", () => this.#shell.stdin?.write(`- ${child.pid}\n`));
  }

  close(): void {
    this.#shell.stdin?.end();
  }
}
