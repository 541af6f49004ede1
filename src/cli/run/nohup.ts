import { constants, readFileSync } from "node:fs";

/**
 * Whether we were started with SIGHUP ignored. Node gives every signal its default back before any of our code runs,
 * so this goes by what nohup leaves behind.
 */
export function isUnderNohup(): boolean {
  const field = (path: string, name: string, radix: number): number => {
    try {
      const value = new RegExp(`^${name}:\\s*(\\w+)`, "m").exec(readFileSync(path, "latin1"))?.[1] ?? "0";
      return Number.parseInt(value.slice(-4), radix);
    } catch {
      return 0;
    }
  };
  return (
    // bash and zsh name the program that they started.
    /(^|\/)nohup$/.test(process.env._ ?? "") ||
    // In place of a terminal, nohup gives a stdin that cannot be read.
    (field("/proc/self/fdinfo/0", "flags", 8) & constants.O_WRONLY) !== 0 ||
    // A script under nohup has passed it on to us.
    (field(`/proc/${process.ppid}/status`, "SigIgn", 16) & 1) !== 0
  );
}
