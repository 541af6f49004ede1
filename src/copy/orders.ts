// What the launcher and an agent on a host say to each other. The agent first answers `python` or `sh`.
//
// To send:  ORDER NUMBER SIZE MODE TIME SUM PATH [NAME], where NAME is added to a PATH that is a directory,
// which is answered with inside NUMBER. A directory's SUM is "named" if the user named it, and only then may it be a link.
// A file's SUM is its SHA-256, and for a large one may go on with a colon and its CRC-32.
//   parent      PATH must be a directory
//   directory   make it                            -> changed NUMBER
//   link        make it, with SUM as its target    -> changed NUMBER
//   file        compare it                         -> want NUMBER, or changed NUMBER if only its mode or time was
//   put         SIZE bytes follow                  -> from `sh` only: got, after same NUMBER if there was no need
//   close       give a directory its mode and time -> changed NUMBER
// Any of these may answer failed NUMBER, after which the agent exits. Where PATH is a link, they first answer behind NUMBER,
// and then the real paths of its directory and of its target.
//
// To fetch:
//   list PATH [NAME]    -> KIND SIZE NAME for each entry or that one, with links followed; then listed
//   get SIZE SUM PATH   -> same MODE SIZE TIME, if it has that size and sum
//                          file MODE SIZE TIME [crc], the bytes, and their SHA-256, their CRC-32 or "-"
//                          directory MODE 0 TIME, and then as for list, but a link is followed by its target
//
// Under Flux, `gone` follows the agent's last answer.
//
// And: flush -> flushed, end -> ended.
import { encodeBytes } from "../base/bytes.js";
import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

/** A path as one word of ASCII, which a shell's printf turns back into its bytes. */
export function asWord(text: string): string {
  if (!/[^\w./+,:=@-]/.test(text)) return text;
  return encodeBytes(text)
    .toString("latin1")
    .replace(/[^\w./+,:=@-]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`);
}

/** A path on a host, in a form that no tool takes for an option. A relative one starts from the login directory. */
export function hostPath(path: string): string {
  if (path === "" || path.includes("\0")) throw invalid(`${quoted(path)} is not a path`);
  if (/^~[^/]/.test(path))
    throw invalid(
      `${quoted(path)}: another user's home must be written in full; for a name with that sign, put ./ first`,
    );
  const plain = path.replace(/^~(?=\/|$)/, ".").replace(/(?<=[^/])\/+$/, "");
  return /^(\/|\.$|\.\/)/.test(plain) ? plain : `./${plain}`;
}

export function joinPath(folder: string, name: string): string {
  return folder.endsWith("/") ? folder + name : `${folder}/${name}`;
}

/** For a message, on one line. */
export function shownPath(path: string): string {
  const plain = path.replace(/^\.\/(?=.)/, "");
  return /^[!-~]+$/.test(plain) ? plain : quoted(plain);
}
