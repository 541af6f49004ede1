// Asks one of the site's own programs, such as sinfo, for its answer.
import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import { finished } from "node:stream/promises";
import { atMost, ignore } from "./async.js";
import { parseDuration } from "./duration.js";
import { CodedError, explain } from "./errors.js";
import { MAX_TEXT_BYTES, printable } from "./text.js";

const USUAL_LIMIT_MS = 20_000;
const LAST_WORDS_MS = 200;

/**
 * Unless we write a line to descriptor 3 before closing it, the program's whole process group is killed. So it ends
 * with us, however we end. The watcher's parent exits at once, so that the program has no child that it did not start.
 */
const WATCHED = '( (read -r _ || kill -s KILL 0) <&3 >/dev/null 2>&1 & ); exec "$@" 3<&-';

interface Question {
  /** What errors call it. */
  readonly who: string;
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly limitMs?: number;
}

export class ProgramFailed extends CodedError {
  readonly stderr: string;

  constructor(who: string, ending: string, stderr: string) {
    const words = printable(stderr.trim().split("\n").slice(-12).join(" ")).slice(-600);
    super("EIO", `${who} failed (${ending})${words && `: ${words}`}`);
    this.stderr = stderr;
  }
}

/** The program's stdout. Throws if it fails, takes too long or prints too much. It gets no stdin and no terminal. */
export async function askProgram(argv: readonly string[], question: Question): Promise<string> {
  const { who, cwd, env } = question;
  const limitMs = chosenLimit() ?? question.limitMs ?? USUAL_LIMIT_MS;
  const child = spawn("/bin/sh", ["-c", WATCHED, "sh", ...argv], {
    cwd,
    env,
    detached: true,
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  const exited = once(child, "exit").catch((error) => Promise.reject(explain(`cannot run ${who}`, error)));
  if (child.pid === undefined) await exited;
  const [, stdout, stderr, lifeline] = child.stdio as unknown as [null, Socket, Socket, Socket];
  lifeline.on("error", ignore);
  let complaints = "";
  stderr.on("data", (chunk) => {
    complaints = (complaints + chunk).slice(-8192);
  });
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    const cure = "FLUX_EXEC_SOURCE_TIMEOUT allows more";
    const error = new CodedError("ETIMEDOUT", `${who} gave no answer within ${limitMs / 1000} s; ${cure}`);
    timer = setTimeout(reject, limitMs, error);
  });
  try {
    const [[status, signal], text] = await Promise.race([Promise.all([exited, readAll(stdout, who)]), late]);
    if (status !== 0) {
      await atMost(LAST_WORDS_MS, finished(stderr));
      throw new ProgramFailed(who, signal ?? `exit ${status}`, complaints);
    }
    // What it left running on purpose, such as an SSH master, stays.
    await new Promise((written) => lifeline.write("\n", written));
    return text;
  } finally {
    clearTimeout(timer);
    lifeline.destroy();
    stdout.destroy();
    stderr.unref();
  }
}

async function readAll(stream: Socket, who: string): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream) {
    length += chunk.length;
    if (length > MAX_TEXT_BYTES)
      throw new CodedError("EFBIG", `${who} printed more than the limit of 32 MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function chosenLimit(): number | undefined {
  const text = process.env.FLUX_EXEC_SOURCE_TIMEOUT;
  try {
    return text ? parseDuration(text) : undefined;
  } catch (error) {
    throw explain("FLUX_EXEC_SOURCE_TIMEOUT", error);
  }
}
