// On a terminal, a command's own cursor movements would write over its label, or over the lines of other ranks.
import { NEWLINE } from "../base/lines.js";
import { labelLines } from "./label.js";

/** What may move the cursor: a return, a backspace or an escape sequence. The last form is a sequence that has been cut off. */
const CONTROL =
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what is being looked for
  /([\r\n\b\v\f]|\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b\n]*(?:\x07|\x1b\\)|\x1b[ -/]*[0-Z\\^-~]|\x1b(?:\[[ -?]{0,32})?$)/;

const ESCAPE = 0x1b;

/** Every match of CONTROL but a newline starts with one of these. */
const CONTROL_BYTES = Buffer.from("\x1b\r\b\v\f");

/** Labels one stream, and keeps its cursor to the right of the label and on its own line. */
export class TerminalLabeller {
  readonly #label: Buffer;
  /** How far the cursor is from the label, at least. */
  #column = 0;
  /** A return has come. It is passed on only once something follows that is not the end of the line. */
  #returning = false;
  #unfinished = "";

  constructor(label: Buffer) {
    this.#label = label;
  }

  render(bytes: Buffer, continuing: boolean): Buffer {
    const calm = !this.#returning && !this.#unfinished && bytes.at(-1) === NEWLINE;
    if (calm && CONTROL_BYTES.every((byte) => !bytes.includes(byte))) {
      this.#column = 0;
      return labelLines(bytes, this.#label, continuing);
    }
    const label = this.#label.toString("latin1");
    const pieces = (this.#unfinished + bytes.toString("latin1")).split(CONTROL);
    this.#unfinished = isCutOff(pieces) ? (pieces.splice(-2)[0] as string) : "";
    let [text, labelled] = ["", continuing];
    const put = (piece: string): void => {
      if (!labelled || this.#returning) [text, this.#column] = [`${text}${labelled ? "\r" : ""}${label}`, 0];
      [text, labelled, this.#returning] = [text + piece, true, false];
    };
    for (const [at, piece] of pieces.entries()) {
      const sequence = piece.slice(1);
      if (piece === "") continue;
      if (at % 2 === 0) {
        put(piece);
        // Only the first byte of a character counts.
        this.#column += piece.replace(/[^ -~\xc0-\xff]/g, "").length;
      } else if (piece === "\n") {
        this.#returning = false;
        put(piece);
        labelled = false;
      } else if (piece === "\r" || /^\[[01]?G$/.test(sequence)) this.#returning = true;
      else if (piece === "\b" && labelled && !this.#returning && this.#column > 0) {
        put(piece);
        this.#column--;
      } else if (/^\[[12]K$/.test(sequence)) {
        this.#returning = true;
        put("\x1b[K");
      } else if (/^\[[\d;:]*m$|^\[0?K$|^\(B$/.test(sequence)) put(piece);
    }
    return Buffer.from(text, "latin1");
  }
}

function isCutOff(pieces: readonly string[]): boolean {
  const last = pieces.at(-2) ?? "";
  return pieces.at(-1) === "" && last.charCodeAt(0) === ESCAPE && /^(\[[ -?]*)?$/.test(last.slice(1));
}
