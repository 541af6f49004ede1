// The journal's file: JSON lines that many runs append to at once, and that any of them may have left torn.
import {
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmdirSync,
  statSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { CodedError, codeOf, explain, invalid } from "../base/errors.js";
import { statePath } from "../base/folders.js";
import { escapeInJson } from "../base/text.js";

const VERSION = 1;

/** Every record starts like this, and none has it inside, since JSON escapes the quotes of a text. */
const OPENING = '{"version":';

/** A file of this size becomes `journal.1`, in place of the one before. */
const FULL_BYTES = 4 * 1024 * 1024;
const STALE_LOCK_MS = 60_000;

const { O_APPEND, O_CREAT, O_NONBLOCK, O_RDONLY, O_RDWR } = constants;

export const journalPath = (): string => statePath("journal");

export function append(record: object): void {
  const path = journalPath();
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  rotate(path);
  withFile(path, O_RDWR | O_APPEND | O_CREAT, (fd) => {
    const [{ size, mode }, last] = [fstatSync(fd), Buffer.from("\n")];
    if (mode & 0o077) fchmodSync(fd, 0o600);
    if (size > 0) readSync(fd, last, 0, 1, size - 1);
    // Some readers take these for line ends, and terminals act on others.
    const text = escapeInJson(JSON.stringify({ version: VERSION, ...record }), /[\x7f-\x9f\u2028\u2029]/g);
    // One write, so that the lines of two runs cannot mix.
    const line = Buffer.from(`${String(last) === "\n" ? "" : "\n"}${text}\n`);
    if (writeSync(fd, line) < line.length) throw new CodedError("ENOSPC", "no space left on device");
  });
}

/** The newest first. Damaged lines are passed over, and so are those of a later version. */
export function* records<T>(): Generator<Partial<T>> {
  for (const path of [journalPath(), `${journalPath()}.1`])
    for (const line of read(path).split("\n").reverse()) {
      try {
        // It may have landed behind what another run had just left torn.
        const record = JSON.parse(line.slice(Math.max(0, line.lastIndexOf(OPENING))));
        if (record.version === VERSION) yield record;
      } catch {
        // It is damaged.
      }
    }
}

function read(path: string): string {
  try {
    return withFile(path, O_RDONLY, (fd) => readFileSync(fd, "utf8"));
  } catch (error) {
    if (codeOf(error) === "ENOENT") return "";
    throw explain(`cannot read the journal ${path}`, error);
  }
}

/** Under sudo, HOME may still be that of a user who must neither read root's commands nor choose its hosts. */
function withFile<T>(path: string, flags: number, use: (fd: number) => T): T {
  const own = (uid: number): boolean => uid === process.getuid?.();
  if (!own(statSync(dirname(path)).uid)) throw invalid("its folder is another user's");
  const fd = openSync(path, flags | O_NONBLOCK, 0o600);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile() || !own(stats.uid)) throw invalid("it is not a file of yours");
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Two runs that both did this would put the new file in place of the old. */
function rotate(path: string): void {
  const isFull = (): boolean => (statSync(path, { throwIfNoEntry: false })?.size ?? 0) >= FULL_BYTES;
  if (!isFull()) return;
  const lock = `${path}.lock`;
  try {
    const held = statSync(lock, { throwIfNoEntry: false });
    if (held && Math.abs(Date.now() - held.mtimeMs) > STALE_LOCK_MS) rmdirSync(lock);
    mkdirSync(lock);
  } catch {
    return;
  }
  try {
    if (isFull()) renameSync(path, `${path}.1`);
  } finally {
    rmdirSync(lock);
  }
}
