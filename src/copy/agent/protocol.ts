// What the launcher and the agent on a host say to each other. The agent decides nothing: it answers questions, and
// carries out steps. An order is a line of words, in which odd bytes are octal escapes. An answer ends with a NUL.
//
// The agent begins:  hello UID GID,GID... ABILITY,ABILITY... DIRECTORY
// Its abilities are its kind of check, and any of sums, acls, streams and tree: see `Greeting`.
//
// Questions, which change nothing:
//   look PATH...                 -> a FACT for each, of a link itself
//   list keep|follow DIR [NAME]  -> NAME/FACT for each entry or that one, and then `listed`; or nothing, if DIR is missing
//   sum PATH                     -> its SHA-256, or nothing if it cannot be read
//   probe PATH                   -> r on a read-only file system, or d if writing is denied; u if it is unreadable;
//                                   l if it has other hard links; and c if it has capabilities
//   user NAME|UID                -> UID GID HOME, or nothing
//   group NAME                   -> GID, or nothing
//   read PATH                    -> a FACT. Then for each stretch between holes `data OFFSET LENGTH`, the bytes and
//                                   their check; and `end`.
//   tree SOCKET RANK HASH        -> nothing if that blob can be loaded from Flux through that broker, or ! and a cause
//   flush                        -> flushed
// A FACT is nothing for what is missing, ! and a cause, or: MODE (in hex) SIZE NANOSECONDS UID GID MORE. MORE is a link's
// target, w for a directory that can be written to, or the bytes that a file takes on the disk if those are too few.
//
// Steps, in which N is an entry's number, an id of -1 and a mode or time of - leave that alone, and a path has no link in it:
//   mkdir N MODE UID GID PATH
//   adjust N MODE UID GID TIME PATH
//   open N PATH                            let a read-only directory be made writable, until `close` or the end
//   close N                                give all opened directories their modes back
//   put N SIZE FLAGS MODE UID GID TIME PATH   write a temporary file. The bytes follow, and then a line with their check.
//                                          FLAGS has k to keep the old file's ACL and labels, and s to keep holes.
//                                          An agent without the ability `streams` first answers `got`.
//                                          If FLAGS starts with t, not -, lines of HASH START LENGTH stand for the bytes:
//                                          parts of Flux's blobs. A line `mark` among them is answered `got`.
//   backup N PATH                          give a file the second name PATH~
//   rename N                               move the temporary file into place
//   link N UID GID TARGET PATH
//   sync N                                 put all that has been done on the disk
// A step may answer `mode N MODE`, where the file system gave another one.
//
// The agent that holds a copy's contents on rank 0 of a Flux has only two questions:
//   keep DIRECTORY HASH_NAME BLOB_BYTES SALT_BYTES  -> how many bytes it has room for
//   store SIZE                   The bytes follow. -> the hash of each blob that they became, or ! and a cause
//
// At its first failure the agent gives the cause on stderr, answers `failed [N]` and exits. However it ends, it removes
// its temporary files. Under Flux, `gone` follows its last answer.
import { decodeBytes, escapeBytes } from "../../base/bytes.js";
import { CodedError } from "../../base/errors.js";

/** What an agent has seen at a path. */
export interface Fact {
  readonly kind: "file" | "directory" | "link" | "other" | "missing" | "error";
  readonly mode: number;
  readonly size: number;
  /** When it was last modified, if the copy cares. */
  readonly seconds: number;
  readonly uid: number;
  readonly gid: number;
  /** Of a directory. */
  readonly writable: boolean;
  /** The bytes that a file takes on the disk, if they are fewer than its size or it has none. */
  readonly allocated: number | undefined;
  /** A link's target, or the cause of an error. */
  readonly text: string;
}

export type CheckKind = "crc" | "sha" | "none";

/** Who an agent is, and what its host can do. */
export interface Greeting {
  readonly uid: number;
  /** The first is that of its new files. */
  readonly gids: readonly number[];
  /** The login directory, with no link in its path. */
  readonly home: string;
  /** For bytes on their way. */
  readonly check: CheckKind;
  /** It can answer `sum`. */
  readonly sums: boolean;
  /** It can tell whether a file has an ACL. */
  readonly acls: boolean;
  /** It reads no further than the end of a file's bytes. */
  readonly streams: boolean;
  /** It can use Flux's content store. */
  readonly tree: boolean;
}

export const MISSING: Fact = {
  kind: "missing",
  mode: 0,
  size: 0,
  seconds: 0,
  uid: -1,
  gid: -1,
  writable: false,
  allocated: undefined,
  text: "",
};

const KINDS: Record<number, Fact["kind"]> = { 4: "directory", 8: "file", 10: "link" };

export function kindOfMode(mode: number): Fact["kind"] {
  return KINDS[mode >> 12] ?? "other";
}

/** A host has said what no agent of ours would. */
export function badAnswer(why = "an answer that makes no sense"): CodedError {
  return new CodedError("EPROTO", `the host sent ${why}`);
}

/** A path as one word of ASCII, which a shell's printf turns back into its bytes. */
export function asWord(text: string): string {
  return /[^\w./+,:=@-]/.test(text) ? escapeBytes(text, /[^\w./+,:=@-]/g) : text;
}

/** From a part of an answer, which has its bytes as Latin-1. */
export function asText(bytes: string): string {
  return /[^\0-\x7f]/.test(bytes) ? decodeBytes(Buffer.from(bytes, "latin1")) : bytes;
}

export function parseFact(answer: string): Fact {
  if (answer === "") return MISSING;
  if (answer[0] === "!") return { ...MISSING, kind: "error", text: asText(answer.slice(1)) };
  const found = /^([\da-fA-F]{1,6}) (\d{1,15}) (\d{1,21}) (\d{1,10}) (\d{1,10}) (.*)$/s.exec(answer);
  if (!found) throw badAnswer();
  const bits = Number.parseInt(found[1] as string, 16);
  const more = found[6] as string;
  const kind = kindOfMode(bits);
  return {
    kind,
    mode: bits & 0o7777,
    size: Number(found[2]),
    seconds: secondsOf(found[3] as string),
    uid: Number(found[4]),
    gid: Number(found[5]),
    writable: more === "w",
    allocated: kind === "file" && /^\d+$/.test(more) ? Number(more) : undefined,
    text: kind === "link" ? asText(more) : "",
  };
}

/** To the microsecond, so that no rounding carries it into the next second. */
export function secondsOf(nanoseconds: string): number {
  return Number(nanoseconds.slice(0, -3)) / 1e6;
}

export function parseGreeting(answer: string): Greeting {
  const [, uid, gids = "", words = "", home] = /^hello (\d+) ([\d,]+) (\S+) (\/.*)$/s.exec(answer) ?? [];
  if (home === undefined) throw badAnswer("no greeting");
  const has = (ability: string): boolean => words.split(",").includes(ability);
  return {
    uid: Number(uid),
    gids: gids.split(",").filter(Boolean).map(Number),
    home: asText(home),
    check: has("crc") ? "crc" : has("sha") ? "sha" : "none",
    sums: has("sums"),
    acls: has("acls"),
    streams: has("streams"),
    tree: has("tree"),
  };
}
