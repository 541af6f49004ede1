import { CodedError, invalid } from "../../base/errors.js";
import { MAX_TEXT_BYTES, quoted } from "../../base/text.js";

export type Operator = "," | "!" | "&" | "^";

/** One operand, and how it is joined to all that comes before it. */
export interface Step {
  readonly operator: Operator;
  readonly kind: "names" | "wildcard" | "group" | "file";
  /** Without the `@` of a group or the `^` of a file. */
  readonly text: string;
}

export const STDIN = "/dev/stdin";

/** Whether an expression is no more than a hostlist. */
export function isHostlist(expression: string): boolean {
  return !/[!&^*?]|(^|,)(@|-(,|$))/.test(expression);
}

/** Operators work from left to right and there are no parentheses, so an expression is a list of steps. */
export function* parseExpression(expression: string): Generator<Step> {
  if (expression.length > MAX_TEXT_BYTES)
    throw new CodedError("EFBIG", "a list of hosts is longer than the limit of 32 MiB");
  const refuse = (why: string): never => {
    throw invalid(`bad hostlist ${quoted(expression)}: ${why}`);
  };
  let operator: Operator = ",";
  for (let start = 0; start <= expression.length; ) {
    const end = endOfOperand(expression, start);
    const [text, next] = [expression.slice(start, end), expression[end] as Operator | undefined];
    // As in a hostlist, a spare comma means nothing. Beside another operator it would hide an unset variable.
    if (text !== "") yield stepOf(operator, text, refuse);
    else if (operator !== ",")
      refuse(`nothing follows "${operator}"${next === operator ? "; write it once" : ""}`);
    else if (next && next !== ",") refuse(`nothing comes before "${next}"`);
    operator = next ?? ",";
    start = end + 1;
  }
}

function endOfOperand(expression: string, start: number): number {
  let inside = false;
  // A caret that starts an operand marks a file.
  for (let at = expression[start] === "^" ? start + 1 : start; at < expression.length; at++) {
    const character = expression[at];
    if (character === "[" || character === "]") inside = character === "[";
    else if (!inside && (character === "," || character === "!" || character === "&" || character === "^"))
      return at;
  }
  return expression.length;
}

function stepOf(operator: Operator, text: string, refuse: (why: string) => never): Step {
  if (text === "^" || text === "@") refuse(`no name follows "${text}"`);
  if (text === "-" || text === "^-") return { operator, kind: "file", text: STDIN };
  if (text[0] === "^") return { operator, kind: "file", text: text.slice(1) };
  if (text[0] === "@") return { operator, kind: "group", text: text.slice(1) };
  return { operator, kind: text.includes("*") || text.includes("?") ? "wildcard" : "names", text };
}
