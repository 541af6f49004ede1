import { closeSync, readdirSync, readFileSync, writeSync } from "node:fs";
import { causeOf } from "../../base/errors.js";
import { newKeeperPath } from "../../keeper/find.js";
import { Keeper } from "../../keeper/keeper.js";

const CLOSE_ON_EXEC = 0o2000000;

/** The process behind `--persist`. The run that has started it waits for one line, which is empty if all is well. */
export async function runKeeper(): Promise<number> {
  closeInherited();
  // Before it leaves the run's directory, where PATH may lead.
  const keeper = new Keeper();
  try {
    await keeper.listen(newKeeperPath(keeper.identity));
  } catch (error) {
    writeSync(1, `${causeOf(error)}\n`);
    return 1;
  }
  process.chdir("/");
  for (const name of ["SIGTERM", "SIGINT", "SIGHUP"] as const) process.on(name, () => keeper.stop());
  try {
    writeSync(1, "\n");
  } catch {
    // That run has gone, and another may have come.
  }
  await keeper.stopped;
  return 0;
}

/** A lock or a pipe of the caller's, as in `flock 200>file`, must not last as long as the logins. */
function closeInherited(): void {
  try {
    for (const fd of readdirSync("/proc/self/fd").map(Number)) if (fd > 2 && isInherited(fd)) closeSync(fd);
  } catch {
    // There is no /proc.
  }
}

/** Node opens all its own with CLOSE_ON_EXEC. */
function isInherited(fd: number): boolean {
  try {
    const flags = /^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1];
    return flags !== undefined && (Number.parseInt(flags, 8) & CLOSE_ON_EXEC) === 0;
  } catch {
    // It was that of the listing.
    return false;
  }
}
