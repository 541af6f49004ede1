// The one table that picks a hosts file's reader. A new format is a file in formats/, and a row here.
import { causeOf, codeOf, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { ansible, ansibleIni } from "./formats/ansible/ansible.js";
import { clustershell } from "./formats/clustershell.js";
import { flux } from "./formats/flux.js";
import { type Format, HostsFile, plainWords, type ReadOptions } from "./formats/format.js";
import { genders } from "./formats/genders.js";
import { INCLUDE } from "./formats/line.js";
import { mpi } from "./formats/mpi.js";
import { FORMAT_NAMES, type FormatName } from "./formats/names.js";
import { parallel } from "./formats/parallel.js";
import { plain } from "./formats/plain.js";
import { pssh } from "./formats/pssh.js";
import { sge } from "./formats/sge.js";
import { checkSize } from "./formats/size.js";
import type { Inventory } from "./inventory.js";

/** The first that claims a file reads it. If none does, it is a plain one. */
const FORMATS: readonly (readonly [FormatName, Format])[] = [
  ["ansible", ansible],
  ["flux", flux],
  ["genders", genders],
  ["pssh", pssh],
  ["clustershell", clustershell],
  ["parallel", parallel],
  ["sge", sge],
  ["mpi", mpi],
  ["ansible", ansibleIni],
  ["plain", plain],
];

interface FileOptions extends Pick<ReadOptions, "includePath" | "dialect"> {
  readonly format?: FormatName | undefined;
  readonly mayBeEmpty?: boolean;
}

/** Reads a hosts file of any format. `path` may be a pipe. */
export async function readHostsFile(
  path: string,
  warn: (message: string) => void,
  { format, mayBeEmpty, ...options }: FileOptions = {},
): Promise<Inventory> {
  const named = FORMATS.find(([name]) => name === format)?.[1];
  if (format !== undefined && !named)
    throw invalid(`hostfileFormat: ${quoted(String(format))} is not one of ${FORMAT_NAMES.join(", ")}`);
  const file = new HostsFile(path, { ...options, warn, formatNamed: named !== undefined });
  if (file.kind === "folder" && named && named !== ansible) throw invalid(`${path}: this is a folder`);
  checkSize(file);
  const inventory = await (named ? named.read(file) : guessAndRead(file));
  if (!file.followsIncludes && INCLUDE.test(file.text))
    file.warn("#include is followed only in a plain file, and is a comment here");
  if (inventory.size === 0 && !mayBeEmpty) throw invalid(`${path}: there are no hosts in this file`);
  return inventory;
}

/** Some formats look like a plain file with two hosts on a line. Where the file can be read as that, it is. */
async function guessAndRead(file: HostsFile): Promise<Inventory> {
  const [, format] = FORMATS.find(([, { claims }]) => claims?.(file)) ?? ["plain", plain];
  if (format !== plain && format !== ansibleIni) return format.read(file);
  const rivals = () => FORMATS.filter(([, { fits }]) => fits?.(file));
  const options = (names: FormatName[]): string =>
    names.map((name) => `--hostfile-format=${name}`).join(" or ");
  try {
    const inventory = await format.read(file);
    const column = secondColumn(file);
    const names = column ? rivals().map(([name]) => name) : [];
    if (names.length > 0)
      file.warn(
        `${column} is taken for a host, but may be a user or an attribute; say which with ${options(["plain", ...names])}`,
      );
    return inventory;
  } catch (error) {
    if (codeOf(error) !== "EINVAL") throw error;
    const others = file.lines.some((line) => plainWords(line).length > 1) ? rivals() : [];
    const marked = others.filter(([, { fits }]) => fits?.(file) === "marked");
    if (marked.length === 1 && marked[0]) return marked[0][1].read(file);
    if (others.length === 0) throw error;
    const names = others.map(([name]) => name);
    throw invalid(`${causeOf(error)}. For a file of ${names.join(" or ")}, give ${options(names)}`);
  }
}

/** The first word of a second column, if that is not more hosts like those in the first. */
function secondColumn({ text, lines }: HostsFile): string | undefined {
  if (!/^[^#\n]*[^\s#][ \t]+\w/m.test(text)) return undefined;
  const rows = lines.map(plainWords);
  // `node[1-4]` is like `node7:22`, and `a.example.com` like `b.example.com`.
  const shape = (word: string): string => word.replace(/:\d+$|\[.*?\]|\d+/g, "").replace(/^[^.]*\./, ".");
  const shapes = new Set(rows.map(([host = ""]) => shape(host)));
  return rows.find(([, word]) => word !== undefined && !word.includes("=") && !shapes.has(shape(word)))?.[1];
}
