import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { onTestFinished } from "vitest";
import { scratch, sshd, start, until } from "./harness.ts";

/** Everything under a folder, by its path in Latin-1: kind, mode and contents, and whatever `more` makes of its stats. */
export function treeOf(folder, more = () => "") {
  const found = {};
  const visit = (relative) => {
    for (const name of readdirSync(Buffer.from(`${folder}/${relative}`, "latin1"), "latin1")) {
      const path = Buffer.from(`${folder}/${relative}${name}`, "latin1");
      const stats = lstatSync(path);
      const mode = (stats.mode & 0o7777).toString(8);
      if (stats.isSymbolicLink()) found[relative + name] = `-> ${readlinkSync(path, "latin1")}`;
      else if (stats.isFile()) {
        const bytes = readFileSync(path);
        const text =
          bytes.length > 40 ? createHash("sha1").update(bytes).digest("hex") : bytes.toString("latin1");
        found[relative + name] = `${mode} ${text}${more(stats)}`;
      } else if (stats.isDirectory()) {
        found[`${relative}${name}/`] = mode + more(stats);
        visit(`${relative}${name}/`);
      } else found[relative + name] = "special";
    }
  };
  visit("");
  return found;
}

/** An SSH host whose /mnt is its own, or a copy to one host would pass for all. Here that is the folder `mnt`. */
export async function hostApart(name, prelude = ":", mnt = scratch()) {
  const { port } = await sshd([], { prelude: `mount --bind ${mnt} /mnt; ${prelude}` });
  return { name: `${name}:${port}`, port, mnt };
}

/** The options with which flux-copy uses each agent on this machine. */
export const AGENTS = [
  ["Python", ["--test-size=1"]],
  ["the shell", ["--test-size=1", "--helper=sh"]],
];

export const modeOf = (path) => (lstatSync(path).mode & 0o7777).toString(8);

/** Shows `folder` at `at` through FUSE, until the test ends or `kill` leaves a dead mount. It needs root. */
export async function fuseMount(folder, at, ...options) {
  const outside = lstatSync(at).dev;
  const { child, done } = start([
    "bindfs",
    "-f",
    "-o",
    "attr_timeout=0,entry_timeout=0",
    ...options,
    folder,
    at,
  ]);
  onTestFinished(() => void spawnSync("umount", ["-l", at]));
  await until(() => lstatSync(at).dev !== outside);
  return { kill: () => child.kill("SIGKILL") && done };
}
