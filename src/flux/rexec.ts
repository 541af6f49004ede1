// The payloads of RFC 42, as both the client and the broker see them.
import { isUtf8 } from "node:buffer";
import type { Command } from "../process/seam.js";

export const EXEC_FLAG = { stdout: 1, stderr: 2, writeCredit: 8, waitable: 16 } as const;

export const LOCAL_FLAG = { stdioFallthrough: 1 } as const;

/** What flux-start adds to the protocol. Flux passes over these options, and lacks the attribute and topics. */
export const EXTENSION = {
  attribute: "flux-exec.instance",
  /** The environment is the client's final word. Its value says whether the host's PATH follows. */
  extendPath: "flux-exec.extend-path",
  /** A number under which to remember the environment. A client's next commands then give only that number. */
  keepEnv: "flux-exec.keep-env",
  keptEnv: "flux-exec.kept-env",
  cwdRequired: "flux-exec.cwd-required",
  imp: "flux-exec.imp",
  /** The variables that the user named, with spaces between. */
  named: "flux-exec.named",
  noInput: "flux-exec.no-input",
  outlive: "flux-exec.outlive",
  /** `MODE ROWS COLUMNS`. */
  tty: "flux-exec.tty",
  sudo: "flux-exec.sudo",
  sudoPassword: "flux-exec.sudo-password",
  /** In an attach request, which has no options of its own. */
  unbuffered: "flux-exec.unbuffered",
  /** In an exec or attach request: end with the whole outcome, as the text of one error. */
  outcomes: "flux-exec.outcomes",
  resize: "flux-exec.resize",
  /** Takes back a request that has not started. With `abandon`, gives up on one that has. */
  cancel: "flux-exec.cancel",
  status: "flux-exec.status",
  stop: "flux-exec.stop",
} as const;

/**
 * We split lines ourselves, and a prompt has to arrive without one. Never for a background process:
 * Flux 0.88 logs such output as if it ended in a NUL, and its broker can crash.
 */
export const UNBUFFERED = { stdout_LINE_BUFFER: "false", stderr_LINE_BUFFER: "false" };

export interface WireCommand {
  cwd?: string | undefined;
  label?: string | undefined;
  cmdline: readonly string[];
  env: Readonly<Record<string, string>>;
  opts: Readonly<Record<string, string>>;
  channels: readonly string[];
  msgchan?: readonly unknown[];
}

export interface WireIo {
  stream: string;
  rank: string;
  encoding?: string;
  data?: string;
  eof?: boolean;
}

export interface ExecResponse {
  type: string;
  pid: number;
  status: number;
  io: WireIo;
  channels: { stdin?: number };
  /** From flux-start only. */
  cwd_missing: boolean;
}

export interface ProcessRow {
  pid: number;
  cmd: string;
  label: string;
  state: string;
}

/** A process on a rank, by pid or by label. */
export interface ProcessName {
  pid: number;
  label?: string | undefined;
}

export function parseProcessName(text: string): ProcessName {
  return /^\d+$/.test(text) && Number(text) < 2 ** 31 ? { pid: Number(text) } : { pid: -1, label: text };
}

export function toWireCommand(command: Command, extra: Record<string, string> = {}): WireCommand {
  const { named, noInput, outlive, tty } = command;
  const opts = {
    [EXTENSION.extendPath]: String(command.extendPath),
    [EXTENSION.cwdRequired]: String(command.cwdRequired),
    ...(command.imp === undefined ? {} : { [EXTENSION.imp]: command.imp }),
    ...(named?.length ? { [EXTENSION.named]: named.join(" ") } : {}),
    ...(noInput ? { [EXTENSION.noInput]: "true" } : {}),
    ...(outlive ? { [EXTENSION.outlive]: "true" } : {}),
    ...(tty ? { [EXTENSION.tty]: `${tty.mode} ${tty.rows} ${tty.columns}` } : {}),
    ...extra,
  };
  return {
    cwd: command.cwd,
    label: command.label,
    cmdline: command.argv,
    env: command.env,
    opts,
    channels: [],
    msgchan: [],
  };
}

export function encodeIo(stream: string, rank: number, bytes: Buffer): WireIo {
  // Beyond a line or so, base64 is quicker than escaping.
  if (bytes.length <= 1024 && !bytes.includes(0) && isUtf8(bytes))
    return { stream, rank: String(rank), data: bytes.toString() };
  return { stream, rank: String(rank), encoding: "base64", data: bytes.toString("base64") };
}

export function endOfIo(stream: string, rank: number): WireIo {
  return { stream, rank: String(rank), eof: true };
}

export function decodeIo({ data, encoding }: WireIo): Buffer {
  return Buffer.from(typeof data === "string" ? data : "", encoding === "base64" ? "base64" : "utf8");
}
