import { isUnderNohup } from "./nohup.js";
import { ignoreHangUp } from "./signals.js";

/** What has to hold from a program's first moment, before its options have even been read. */
export function withStartup(argv: readonly string[], program: () => Promise<number>): Promise<number> {
  if (isUnderNohup()) ignoreHangUp();
  return program().catch(async (error) => {
    await emptyListAfterError(argv);
    throw error;
  });
}

async function emptyListAfterError(argv: readonly string[]): Promise<void> {
  if (!argv.some((word) => word.startsWith("--failed-to")) || argv.includes("--dry-run")) return;
  const { emptyStaleList, failedToIn } = await import("./stale-list.js");
  const { FLUX_EXEC_HOSTS = "", FLUX_EXEC_HOSTFILE = "", WCOLL = "" } = process.env;
  emptyStaleList(failedToIn(argv) ?? "", [...argv, FLUX_EXEC_HOSTS, FLUX_EXEC_HOSTFILE, WCOLL]);
}
