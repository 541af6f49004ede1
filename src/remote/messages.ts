// All that the helper and the wrapper can tell the launcher. Both write it as words.
import { printable } from "../base/text.js";
import { findSignal } from "../process/signals.js";

/** Opens a message on stderr. Output rarely ends in this byte, so it is rarely held back to see what follows. */
export const MESSAGE_START = "\x1e";

/**
 * What became of a signal. `late` means that the command had ended, and something it left behind was there to
 * signal. To `any-left`, `delivered` means that the command's session still has processes.
 */
const ANSWERS = ["delivered", "late", "gone", "refused"] as const;
export type Answer = (typeof ANSWERS)[number];

/** How a command ended. */
export type End =
  | { readonly type: "exited"; readonly code: number }
  | { readonly type: "killed"; readonly signal: number }
  /** A shell's `$?`, which may stand for a signal. */
  | { readonly type: "status"; readonly status: number };

export type Failure = {
  readonly type: "failed";
  /** An errno name, "directory", or the status of a shell's `exec`. */
  readonly why: string;
  readonly moved: boolean;
  readonly text: string;
};

export type Message =
  /** The helper is there, and has descriptors for this many commands at once. */
  | { readonly type: "ready"; readonly pid: number; readonly capacity: number }
  /** The wrapper is there, and `leader`, the shell that will become the command, leads a session, a group or only a tree. */
  | { readonly type: "waiting"; readonly pid: number; readonly leader: number; readonly scope: string }
  /** `moved` says that the host lacks the directory. */
  | { readonly type: "started"; readonly pid: number; readonly moved: boolean }
  | Failure
  | End
  /** Nothing holds the command's output open any more. */
  | { readonly type: "done" }
  | { readonly type: "answer"; readonly answer: Answer }
  /** Why the IMP's `kill` failed. It comes before the answer. */
  | { readonly type: "imp"; readonly text: string }
  /** The helper has passed this much of stdin on. */
  | { readonly type: "fed"; readonly bytes: number }
  /** The wrapper has tried to pass a piece of stdin on, with this status. */
  | { readonly type: "passed"; readonly status: number }
  /** Nothing reads the command's stdin any more. */
  | { readonly type: "unread" }
  | { readonly type: "beat" }
  /** What the wrapper's `kill -l` calls the status that follows. Numbers differ from system to system. */
  | { readonly type: "signal name"; readonly signal: number | undefined }
  /** The wrapper cannot go on without losing bytes. */
  | { readonly type: "broken"; readonly text: string }
  /** Anything else, such as a shell's notice of a death by signal. */
  | { readonly type: "note"; readonly text: string };

export function parseMessage(line: string): Message {
  // Nearly all that a host says which is only being held.
  if (line === "beat") return { type: line };
  const [type = "", ...words] = line.split(" ");
  const [first = "", second = "", third = ""] = words;
  const [one, two] = [first, second].map((word) => (/^\d+$/.test(word) ? Number(word) : Number.NaN)) as [
    number,
    number,
  ];
  const answer = ANSWERS.find((known) => known === first);

  // A pid is what gets signalled, and `kill -1` would hit everything on the host.
  if (type === "ready" && one > 0 && two >= 0) return { type, pid: one, capacity: two };
  if (type === "waiting" && one > 0 && two > 1 && /^(session|group|tree)$/.test(third))
    return { type, pid: one, leader: two, scope: third };
  if (type === "started" && one > 1) return { type, pid: one, moved: second === "1" };
  if (type === "failed" && first)
    return { type, why: first, moved: second === "1", text: printable(words.slice(2).join(" ")) };
  if (type === "exited" && one >= 0) return { type, code: one };
  if (type === "killed" && (findSignal(first) ?? one) > 0) return { type, signal: findSignal(first) ?? one };
  if (type === "status" && one >= 0) return { type, status: one };
  if (type === "answer" && answer) return { type, answer };
  if (type === "fed" && one > 0) return { type, bytes: one };
  if (type === "passed" && one >= 0) return { type, status: one };
  if (type === "broken" || type === "imp") return { type, text: printable(words.join(" ")) };
  if ((type === "done" || type === "unread") && words.length === 0) return { type };
  if (/^([A-Z][A-Z\d+-]+|\d+)$/.test(line)) return { type: "signal name", signal: findSignal(line) };
  return { type: "note", text: printable(line) };
}
