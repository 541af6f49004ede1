// Runs a local script on each host. There it is a private file of the same name, until the command ends.
import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import { basename } from "node:path";
import { decodeBytes, hasStrayBytes } from "../../base/bytes.js";
import { invalid } from "../../base/errors.js";
import { readBounded } from "../../base/files.js";
import type { Command, Instance } from "../../process/seam.js";
import KEEP from "./keep.sh";
import LOAD from "./load.sh";
import { withPrologue } from "./prologue.js";

/** Linux takes 128 KiB in one variable. */
const INLINE_BYTES = 100 * 1024;
const VARIABLE = "FLUX_EXEC_SCRIPT";

export interface ScriptRun {
  readonly command: Command;
  /** The SHA-256 of the script. */
  readonly digest?: string;
  /** Set where the script travels on stdin. */
  readonly wrap?: (instance: Instance) => Instance;
}

/** `command` has the script's arguments. */
export function asScript(path: string, command: Command): ScriptRun {
  if (typeof path !== "string") throw invalid("script must be the path of a file");
  const bytes = Buffer.from(readBounded(path === "-" ? "/dev/stdin" : path, "script"));
  const digest = createHash("sha256").update(bytes).digest("hex");
  const argv = [
    "/bin/sh",
    "-c",
    LOAD,
    "sh",
    KEEP,
    String(bytes.length),
    // A pipe has no name of its own, and Flux takes only UTF-8 in an argument.
    /^(-$|\/dev\/(fd\/|stdin$))/.test(path) || hasStrayBytes(path) ? "script" : basename(path),
    ...interpreterOf(bytes, path),
    ...command.argv,
  ];
  if (bytes.length <= INLINE_BYTES && isUtf8(bytes) && !bytes.includes(0)) {
    const env = { ...command.env, [VARIABLE]: bytes.toString() };
    const named = [...(command.named ?? []), VARIABLE];
    return { command: { ...command, argv, env, named }, digest };
  }
  if (command.tty)
    throw invalid(`--tty cannot be used with ${path}: it takes only a script in UTF-8, of up to 100 KiB`);
  return {
    command: { ...command, argv },
    digest,
    wrap: (instance) => withPrologue(instance, bytes),
  };
}

/** As Linux reads a `#!` line: a program, and at most one argument. */
function interpreterOf(bytes: Buffer, path: string): [program: string, option: string] {
  const line = decodeBytes(bytes.subarray(0, 1024)).split("\n", 1)[0] as string;
  if (line.includes("\0")) throw invalid(`--script: ${path} is not a script, or is in UTF-16`);
  if (line.startsWith("\ufeff"))
    throw invalid(`--script: ${path} starts with a byte-order mark; save it without one`);
  if (line.endsWith("\r"))
    throw invalid(`--script: ${path} has Windows line ends; convert it, as with dos2unix`);
  const [, program, argument] = /^#![ \t]*(\S+)[ \t]*(.*?)[ \t]*$/.exec(line) ?? [];
  return [program ?? "/bin/sh", argument ?? ""];
}
