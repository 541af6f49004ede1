import { spawn } from "node:child_process";
import { open, statfs } from "node:fs/promises";
import pLimit from "p-limit";
import { codeOf } from "../../base/errors.js";
import { raw } from "../local-file.js";

/** Up to this many are synced one by one, which spares a busy file system. */
const FEW = 16;

/** For FUSE a sync of the whole means nothing. */
const [TMPFS, FUSE] = [0x01021994, 0x65735546];

/** Puts files and directories on the disk. They are all under `folder`. */
export async function syncToDisk(folder: string, paths: readonly string[]): Promise<void> {
  if (paths.length > FEW) {
    const { type } = await statfs(raw(folder));
    if (type === TMPFS || (type !== FUSE && (await syncFileSystem(folder)))) return;
  }
  await pLimit(4).map(paths, async (path) => {
    try {
      const file = await open(raw(path), "r");
      await file.sync().finally(() => file.close());
    } catch (error) {
      if (codeOf(error) === "EINVAL" || codeOf(error) === "ENOTSUP") return;
      if (codeOf(error) !== "EACCES" || !(await syncFileSystem(folder))) throw error;
    }
  });
}

/** Node has no syncfs. The folder goes in as a descriptor, since an argument cannot have every name. */
async function syncFileSystem(folder: string): Promise<boolean> {
  const handle = await open(raw(folder), "r");
  return new Promise<boolean>((resolve) => {
    spawn("sync", ["-f", "/dev/fd/3"], { stdio: ["ignore", "ignore", "ignore", handle.fd] })
      .on("error", () => resolve(false))
      .on("exit", (code) => resolve(code === 0));
  }).finally(() => handle.close());
}
