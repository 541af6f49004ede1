// The rules about modes and times that sending and fetching share.
import type { Fact } from "./agent/protocol.js";
import type { Rules } from "./options.js";

/** Without -p, nothing new is setuid or setgid, or can be written by others. */
export function modeForNew(kind: "file" | "directory", mode: number): number {
  return mode & (kind === "file" ? 0o775 : 0o1775);
}

/** For --quick. Some file systems and tools know only whole seconds, and Node sets times only to about a microsecond. */
export function looksSame(a: Pick<Fact, "size" | "seconds">, b: Pick<Fact, "size" | "seconds">): boolean {
  if (a.size !== b.size) return false;
  const isCoarse = Number.isInteger(a.seconds) || Number.isInteger(b.seconds);
  return isCoarse ? Math.floor(a.seconds) === Math.floor(b.seconds) : Math.abs(a.seconds - b.seconds) < 1e-5;
}

/** Whether what is otherwise the same needs the source's time. */
export function timeDiffers(source: { seconds: number }, old: Fact, { quick }: Rules): boolean {
  if (quick && old.kind === "file") return !looksSame({ size: old.size, seconds: source.seconds }, old);
  return Math.floor(source.seconds) !== Math.floor(old.seconds);
}

export function copiesTime(kind: Fact["kind"], { preserve, quick }: Rules): boolean {
  return kind === "file" ? preserve || quick : kind === "directory" && preserve;
}
