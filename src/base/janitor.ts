import { spawn } from "node:child_process";
import { lstatSync } from "node:fs";
import { ignore } from "./async.js";
import { encodeBytes } from "./bytes.js";

// The path goes in on stdin, which takes any bytes. A NUL after it, which no path has, calls the removal off.
const SCRIPT = `path=$(tr '\\000' /; echo x); case $path in */x) exit ;; esac
set -f; set -- $(ls -di -- "\${path%x}"); [ "$1" != "$0" ] || rm -rf -- "\${path%x}"`;

/**
 * Has what is now at `path` removed if this process ends, even by SIGKILL. Whatever takes its place stays. The path
 * must be a full one with no slash at its end. The function that this returns calls the removal off.
 */
export function removeAtExit(path: string): () => void {
  const inode = String(lstatSync(encodeBytes(path), { bigint: true }).ino);
  const child = spawn("/bin/sh", ["-c", SCRIPT, inode], {
    detached: true,
    cwd: "/",
    stdio: ["pipe", "ignore", "ignore"],
  }).on("error", ignore);
  child.stdin.on("error", ignore).write(encodeBytes(path));
  child.unref();
  return () => void child.stdin.end("\0");
}
