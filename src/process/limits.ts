import { readFileSync } from "node:fs";

/** `ulimit -n`. */
export function openFileLimit(): number {
  return softLimit("open files", "open_files") || 2 ** 20;
}

/** `ulimit -v`, in bytes. */
export function addressSpaceLimit(): number {
  return softLimit("address space", "virtual_memory_bytes") || Infinity;
}

let table: string | undefined;

/** NaN if there is none. */
function softLimit(inProc: string, inReport: string): number {
  try {
    table ??= readFileSync("/proc/self/limits", "latin1");
    return Number.parseInt(table.slice(table.indexOf(inProc) + inProc.length), 10);
  } catch {
    const report = process.report.getReport() as { userLimits?: Record<string, { soft?: unknown }> };
    return Number(report.userLimits?.[inReport]?.soft);
  }
}
