import { statSync } from "node:fs";
import { CodedError, explain, invalid } from "../../base/errors.js";
import { readBounded } from "../../base/files.js";
import { quoted } from "../../base/text.js";
import type { Dialect } from "../expand.js";
import type { Inventory } from "../inventory.js";
import { decodeText } from "../text.js";
import { dropLastCommas } from "./words.js";

/**
 * Undefined if a file is not well formed in a format. It is `marked` if it is, and also has something that a plain file
 * with a typo would not.
 */
export type Fit = "marked" | "unmarked" | undefined;

export interface Format {
  /** Whether the file shows a mark that only this format has. */
  claims?(file: HostsFile): boolean;
  /** Only for a format whose files can look like plain ones. */
  fits?(file: HostsFile): Fit;
  read(file: HostsFile): Inventory | Promise<Inventory>;
}

export interface ReadOptions {
  readonly warn: (message: string) => void;
  /** The user has named the format, so nothing is guessed or doubted. */
  readonly formatNamed: boolean;
  /** Where `#include NAME` looks. Default: beside the file. */
  readonly includePath?: readonly string[] | undefined;
  /** Of the hostlists in a plain file. Default: `typed`. */
  readonly dialect?: Dialect;
}

export interface Line {
  /** Trimmed. */
  readonly text: string;
  readonly number: number;
}

export function badLine({ text }: Line, why: string): CodedError {
  return invalid(`${quoted(text)} ${why}`);
}

/** An error that already names its line, which may come before the line being read. */
export class PlacedError extends CodedError {
  constructor(place: string, error: unknown) {
    const { code, message } = explain(place, error);
    super(code, message);
  }
}

/** A file's text, for a reader of any format. */
export class HostsFile {
  readonly path: string;
  readonly options: ReadOptions;
  readonly kind: "file" | "folder" | "pipe";
  readonly bytes: Buffer;
  readonly text: string;
  /** Set by a reader that has followed the file's `#include` lines. */
  followsIncludes = false;
  #lines: Line[] | undefined;
  readonly #warned = new Set<string>();

  constructor(path: string, options: ReadOptions) {
    this.path = path;
    this.options = options;
    this.kind = kindOf(path);
    this.bytes = this.kind === "folder" ? Buffer.alloc(0) : readBounded(path, "hosts file");
    // A dynamic inventory may be a compiled program.
    const compiled = options.formatNamed && this.bytes.toString("latin1", 0, 4) === "\x7fELF";
    this.text = compiled ? "" : decodeText(this.bytes, path);
  }

  /** Without blank lines and those that are only a comment. */
  get lines(): readonly Line[] {
    this.#lines ??= this.linesExcept(/^[\s,]*($|[#;])/);
    return this.#lines;
  }

  linesExcept(unwanted: RegExp): Line[] {
    const lines: Line[] = [];
    this.text.split("\n").forEach((raw, at) => {
      if (!unwanted.test(raw)) lines.push({ text: raw.trim(), number: at + 1 });
    });
    return lines;
  }

  placeOf({ number }: Line): string {
    return `${this.path}:${number}`;
  }

  /** An error in `read` gets the file and line. */
  eachLine(read: (line: Line) => void, lines = this.lines): void {
    for (const line of lines) {
      try {
        read(line);
      } catch (error) {
        throw error instanceof PlacedError ? error : new PlacedError(this.placeOf(line), error);
      }
    }
  }

  /** Warns once for each `topic`, however many lines have it. */
  warn(message: string, line?: Line, topic = message): void {
    if (!this.#warned.has(topic)) this.options.warn(`${line ? this.placeOf(line) : this.path}: ${message}`);
    this.#warned.add(topic);
  }
}

function kindOf(path: string): HostsFile["kind"] {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) return "folder";
    return stats.isFile() && !/^\/(dev\/(stdin|fd\/)|proc\/)/.test(path) ? "file" : "pipe";
  } catch {
    // Reading it then gives the error.
    return "pipe";
  }
}

/** The words of a line in a format that has no quotes. */
export function plainWords({ text }: Line): string[] {
  return dropLastCommas(text.replace(/#.*/s, "").match(/\S+/g) ?? []);
}
