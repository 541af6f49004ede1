// What the helper and the wrapper have in common, as the launcher sees them.
import { CodedError } from "../base/errors.js";
import type { Command, StreamName, WindowSize } from "../process/seam.js";
import type { Answer, End, Failure, Message } from "./messages.js";

/** A program on a host that starts commands, and ends them if its session goes: the helper or the wrapper. */
export interface Executor {
  readonly kind: "python" | "sh";
  /** With `token`, which is a word of its command line, this lets a second session find it. */
  readonly pid: number;
  readonly token: string;
  /** How many commands it can hold at once. 0 once it can take no new ones. */
  readonly capacity: number;
  readonly closed: Promise<unknown>;
  launch(command: Command, listener: ChannelListener): Channel;
  /** Lets it end. Resolves when it has, or has been cut off. */
  close(): Promise<void>;
}

export type Event = Extract<Message, { type: "started" | "done" | "imp" }> | End | Failure;

/** Nothing is called before `launch` returns. */
export interface ChannelListener {
  onEvent(event: Event): void;
  /** Only after `started`. It may go on after `done`, until `onClose`. */
  onOutput(stream: StreamName, chunk: Buffer): void;
  /** The last call. Without a cause, the command had been released and all its output has been passed on. */
  onClose(cause: CodedError | undefined): void;
}

/** If we ended the command, its unfinished stdin stays open for whatever has survived and still reads it. */
export type Release = "ended" | "killed";

/** The way to one command of an executor: its streams, their flow control, and its signals. */
export interface Channel {
  /** Resolves when there is room for more, or nobody is left to read. One caller at a time. */
  write(chunk: Buffer): Promise<void>;
  endInput(): void;
  pause(): void;
  resume(): void;
  resize?(size: WindowSize): void;
  /** Undefined if the session was lost before the host answered. */
  signal(signal: number): Promise<Answer | undefined>;
  /** Whether any process of the command's session is left. */
  anyLeft(): Promise<boolean>;
  /** The command is over, and whatever it left behind may stay. `onClose` follows the rest of the output. */
  release(how: Release): void;
  /** Has the host act as if the launcher had gone. The listener hears no more. */
  drop(): void;
}

/** For a session that closed with no error of its own. `lastWords` may be empty. */
export function endedWithoutStatus(lastWords: string): CodedError {
  return new CodedError("EPIPE", `the session ended without an exit status${lastWords && `: ${lastWords}`}`);
}
