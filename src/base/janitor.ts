import { spawn } from "node:child_process";
import { ignore } from "./async.js";
import { encodeBytes } from "./bytes.js";

// The path goes in on stdin, which takes any bytes. A NUL after it, which no path has, calls the removal off.
const SCRIPT = 'path=$(tr "\\000" /; echo x); case $path in */x) ;; *) rm -rf -- "${path%x}" ;; esac';

/**
 * Has `path`, which must not end in a slash, removed if this process ends, even by SIGKILL. The function that it
 * returns calls that off, for a caller that has removed it and whose name another may now take.
 */
export function removeAtExit(path: string): () => void {
  const child = spawn("/bin/sh", ["-c", SCRIPT], {
    detached: true,
    cwd: "/",
    stdio: ["pipe", "ignore", "ignore"],
  }).on("error", ignore);
  child.stdin.on("error", ignore).write(encodeBytes(path));
  child.unref();
  return () => void child.stdin.end("\0");
}
