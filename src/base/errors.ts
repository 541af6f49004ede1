import { getSystemErrorMap } from "node:util";

/** An expected failure: `code` is an errno name, and the message is fit to show to a user. */
export class CodedError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

export function invalid(message: string): CodedError {
  return new CodedError("EINVAL", message);
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

/** The cause in words, without the call name and path that Node puts into its own messages. */
export function causeOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { errno } = error as NodeJS.ErrnoException;
  return (errno !== undefined && getSystemErrorMap().get(errno)?.[1]) || error.message;
}

/** Says what was being done when `error` happened, and keeps its code. */
export function explain(doing: string, error: unknown): CodedError {
  return new CodedError(codeOf(error) ?? "EIO", `${doing}: ${causeOf(error)}`);
}
