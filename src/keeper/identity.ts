import { readlinkSync, statSync } from "node:fs";
import { packageFile } from "../base/package.js";
import { findProgram } from "../base/path.js";
import { lastingVariables } from "../process/environment.js";
import { addressSpaceLimit, openFileLimit } from "../process/limits.js";

/** Node, the resolver and Kerberos read these from the process itself. */
const OF_THE_PROCESS = /^(HOME|TMPDIR|KRB5\w+|RES_OPTIONS|LOCALDOMAIN|HOSTALIASES|OPENSSL_\w+)$/;

/** All that bears on a login, and that a keeper cannot take over from a run. It serves only runs with its own. */
export function findIdentity(): string {
  const build = packageFile("dist/cli/flux-start.cjs");
  const { size, mtimeMs } = statSync(build);
  const root = statSync("/");
  // A preloaded library may send connections elsewhere, by any variable.
  const variables = lastingVariables(process.env).filter(
    ([name]) => process.env.LD_PRELOAD || OF_THE_PROCESS.test(name),
  );
  return JSON.stringify([
    [build, size, mtimeMs],
    [process.getuid?.(), process.getgid?.(), process.getgroups?.().sort()],
    [openFileLimit(), addressSpaceLimit()],
    [root.dev, root.ino, ...["net", "mnt", "user", "uts"].map(namespaceOf)],
    [findProgram("ssh"), findProgram("klist"), variables],
  ]);
}

/** For a socket's name. Node's hashes take milliseconds to load, and a keeper compares the whole identity anyway. */
export function shortForm(identity: string): string {
  let hash = 0x811c9dc5;
  for (let at = 0; at < identity.length; at++) hash = Math.imul(hash ^ identity.charCodeAt(at), 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, "0");
}

function namespaceOf(kind: string): string {
  try {
    return readlinkSync(`/proc/self/ns/${kind}`);
  } catch {
    return "";
  }
}
