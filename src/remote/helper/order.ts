import { posix } from "node:path";
import { cached } from "../../base/async.js";
import { encodeBytes } from "../../base/bytes.js";
import { isExportable } from "../../process/environment.js";
import type { Command } from "../../process/seam.js";

const encoded = new WeakMap<Command["env"], Buffer>();

/** The order to run a command, as `Order` in host/launch.py reads it. */
export function runOrder(command: Command): Buffer {
  const { argv, env, rankEnv = {}, extendPath, cwd, cwdRequired, imp, noInput, outlive, tty } = command;
  const flags = [cwdRequired, extendPath, noInput, outlive].map((flag) => (flag ? 1 : 0)).join(" ");
  const fields = [
    `run ${argv.length} ${flags} ${tty ? `${tty.mode} ${tty.rows} ${tty.columns}` : "none"}`,
    // As a shell's cd takes it: ".." leads back out of a symbolic link.
    cwd === undefined ? "" : posix.normalize(cwd).replace(/(.)\/$/, "$1"),
    imp ?? "",
    ...argv,
  ];
  const shared = cached(encoded, env, () => encodeVariables(env));
  return Buffer.concat([encodeBytes(fields.join("\0")), shared, encodeVariables(rankEnv)]);
}

function encodeVariables(env: Command["env"]): Buffer {
  const exportable = Object.entries(env).filter(([name]) => isExportable(name));
  return encodeBytes(exportable.map(([name, value]) => `\0${name}=${value}`).join(""));
}
