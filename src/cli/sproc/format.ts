// `ps --format`, in the part of Python's format syntax that makes sense for these fields.
import { invalid } from "../../base/errors.js";
import { printable, quoted } from "../../base/text.js";
import type { ProcessRow } from "../../flux/rexec.js";

export interface Row extends ProcessRow {
  readonly rank: number;
}

type Field = keyof Row;
type Values = Readonly<Record<Field, string | number>>;

const HEADINGS: Values = { pid: "PID", state: "ST", label: "LABEL", rank: "RANK", cmd: "COMMAND" };

export const DEFAULT_FORMAT = "{pid:>9} {state:<2} {label:<12} {cmd}";

/** Fill and alignment, zeros, width, most characters, type, and Flux's mark for a value that was cut. */
const SPEC = /^(?:(.)?([<>^]))?(0)?(\d{0,4})(?:\.(\d{1,4}))?[sd]?(\+)?$/su;

export class RowFormat {
  readonly #parts: ((values: Values) => string)[];
  readonly #order: (readonly [field: Field, sign: number])[];

  constructor(text: string) {
    const [prefix = "", keys] = /^sort:(\S*)\s?/.exec(text) ?? [];
    this.#order = (keys?.split(",") ?? []).map((key) => [
      readField(key.replace(/^-/, "")),
      key[0] === "-" ? -1 : 1,
    ]);
    const tokens = text.slice(prefix.length).match(/\{\{|\}\}|\{[^{}]*\}|[^{}]+|./gs) ?? [];
    this.#parts = tokens.map(readToken);
  }

  get heading(): string {
    return this.#line(HEADINGS);
  }

  lines(rows: readonly Row[]): string[] {
    const compare = (a: Row, b: Row): number => {
      const [field, sign = 0] = this.#order.find(([key]) => a[key] !== b[key]) ?? [];
      return field && a[field] < b[field] ? -sign : sign;
    };
    return rows.toSorted(compare).map((row) => this.#line({ ...row, label: row.label || "-" }));
  }

  #line(values: Values): string {
    return this.#parts.map((part) => part(values)).join("");
  }
}

function readField(name: string): Field {
  if (Object.hasOwn(HEADINGS, name)) return name as Field;
  throw invalid(`${quoted(name)} is not one of the fields ${Object.keys(HEADINGS).join(", ")}`);
}

function readToken(token: string): (values: Values) => string {
  if (token === "{" || token === "}")
    throw invalid(`a ${token} has no partner; for the sign itself, write it twice`);
  if (token === "{{" || token === "}}") return () => token.slice(1);
  if (token[0] !== "{") return () => token;
  const [name = "", ...rest] = token.slice(1, -1).split(":");
  const field = readField(name);
  const spec = SPEC.exec(rest.join(":"));
  if (!spec)
    throw invalid(`cannot read ${quoted(token)}; write, for example, {${field}:<12} or {${field}:>8.8}`);
  const [, fill, align, zeros, width, most, mark] = spec;
  return (values) => {
    const isNumber = typeof values[field] === "number";
    const whole = [...printable(String(values[field]))];
    const shown = most === undefined || isNumber ? whole : whole.slice(0, Number(most));
    if (mark && shown.length < whole.length) shown.splice(-1, 1, "+");
    const room = Math.max(0, Number(width) - shown.length);
    const side = align ?? (isNumber ? ">" : "<");
    const before = side === ">" ? room : side === "^" ? room >> 1 : 0;
    const pad = values === HEADINGS ? " " : (fill ?? (zeros && isNumber ? "0" : " "));
    return pad.repeat(before) + shown.join("") + pad.repeat(room - before);
  };
}
