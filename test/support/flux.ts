// Booting Flux: the real one, or a stand-in for its brokers where only their attendants matter.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { ENV, file, folderOf, lines, read, SSH, scratch } from "./harness.ts";

/** Notes each broker's folder, so that a test can see that all are gone. */
export function watched(script) {
  const list = file("", "folders", 0o666);
  const note = `[ "$1" != start ] || echo "\${2#*=}" >>${list}`;
  const folder = folderOf({ flux: `#!/bin/sh\n${note}\n${script}` });
  const folders = () => lines(read(list));
  const isUsed = (path) => existsSync(path) || spawnSync("pgrep", ["-f", `rundir=${path}`]).status === 0;
  return { env: { PATH: `${folder}:${ENV.PATH}` }, folders, left: () => folders().filter(isUsed) };
}

/** A `flux` whose broker is a real client of PMI, and then runs the first program. `before` may get in its way. */
export const withMpich = (before = "") =>
  watched(`[ "$1" != python ] || { shift; exec python3 "$@"; }
${before}
mpivars >/dev/null || exit
while [ "$1" != -- ]; do shift; done; shift 2
[ $PMI_RANK != 0 ] || exec "$@"
exec cat`);

export const boot = (hosts, ...more) => ["flux-start", "--flux", ...SSH, "-w", hosts, ...more];

/** Flux puts its own folder first in PATH, so here the brokers' folders are found through TMPDIR. */
export function real() {
  const tmp = scratch();
  const { env } = watched(`TMPDIR=${tmp} exec "$(PATH='${ENV.PATH}'; command -v flux)" "$@"`);
  const folders = () => readdirSync(tmp).map((name) => `${tmp}/${name}`);
  const pids = () => lines(spawnSync("pgrep", ["-f", `rundir=${tmp}`], { encoding: "utf8" }).stdout);
  return { env, folders, left: () => [...folders(), ...pids()] };
}
export const LOOPBACK = "--flux-option=-Stbon.interface-hint=lo";
export const BARE = ["rc1", "rc3"].map((name) => `--flux-option=-Sbroker.${name}_path=`);
