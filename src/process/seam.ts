import type { Inventory } from "../hosts/inventory.js";

export type StreamName = "stdout" | "stderr";

export interface Command {
  readonly argv: readonly string[];
  /** The same object for all ranks of a run, so that the work of encoding and sending it can be done once. */
  readonly env: Readonly<Record<string, string>>;
  /** The variables that differ from rank to rank. They win over `env`. */
  readonly rankEnv?: Readonly<Record<string, string>> | undefined;
  /** Follow `env.PATH` with the host's own. */
  readonly extendPath: boolean;
  /** Left out for the login directory, from which a relative one starts. */
  readonly cwd: string | undefined;
  /** Fail where `cwd` is missing, instead of running in /tmp. */
  readonly cwdRequired: boolean;
  /** Its name in a broker's list of processes. */
  readonly label?: string | undefined;
  /** The IMP through which this process has to be signalled. */
  readonly imp?: string | undefined;
  /** The variables of `env` that the user asked for by name. Only these get past sudo's own rules. */
  readonly named?: readonly string[] | undefined;
  /** Its stdin is at its end from the start, so `endInput` need not be called. */
  readonly noInput?: boolean | undefined;
  /** If the launcher is lost, or abandons it, it is not killed: its stdin ends, and its output is dropped. */
  readonly outlive?: boolean | undefined;
  readonly tty?: Tty | undefined;
}

export interface WindowSize {
  readonly rows: number;
  readonly columns: number;
}

/** A terminal on the host. */
export interface Tty extends WindowSize {
  /**
   * - `keys`: a person types into it, so it echoes, edits lines and turns Ctrl-C into a signal.
   * - `lines`: it changes no byte of stdin or of the output.
   * - `controlling`: it is there for programs that insist on one, and the three streams stay pipes.
   */
  readonly mode: "keys" | "lines" | "controlling";
}

/** What looks after commands on a host: the helper in Python, the shell wrapper, or whichever the host can run. */
export const HELPER_CHOICES = ["auto", "python", "sh"] as const;
export type HelperChoice = (typeof HELPER_CHOICES)[number];

export type Outcome =
  | { readonly kind: "exited"; readonly code: number }
  | { readonly kind: "signalled"; readonly signal: number }
  /** The host was reached, but the command did not start. `code` is an errno name. */
  | {
      readonly kind: "failed";
      readonly code: string;
      readonly message: string;
      /** sudo asked for a password, and there was nobody to ask. */
      readonly wantsPassword?: true;
    }
  /** The command was never sent. `code` is an errno name, which a flux-start of an earlier release does not give. */
  | {
      readonly kind: "unreachable";
      readonly message: string;
      readonly code?: string | undefined;
      /** The host refused keys that it took earlier, and no password or code was sent. */
      readonly tookKeys?: true;
    }
  /** The command was sent, and what became of it is not known. */
  | {
      readonly kind: "lost";
      /** What went wrong. `message` adds what that means for the command. */
      readonly cause: string;
      readonly message: string;
    }
  /** It was killed or abandoned before the command was sent. */
  | { readonly kind: "cancelled" };

/** What became of a signal. `unknown` means that it was sent, and no answer came. */
export type Delivery = "delivered" | "gone" | "unknown";

export interface Started {
  readonly pid: number;
  /** It runs in /tmp, because the host lacks `cwd`. */
  readonly cwdMissing: boolean;
}

/** Nothing is called before `spawn` returns, or after the outcome. */
export interface ProcessListener {
  /** Comes before any output. */
  onStart(started: Started): void;
  onOutput(stream: StreamName, chunk: Buffer): void;
  /** The launcher itself keeps it waiting until `over`, so that time does not count against it. */
  onQueued?(over: Promise<void>): void;
}

/**
 * One command on one rank. Its states only move forward:
 *
 *     pending ──> launching ──> running ──> exited | signalled
 *        │            │            └──────> lost | failed (the program could not be loaded)
 *        │            └───────────────────> lost | failed
 *        └────────────────────────────────> unreachable | cancelled
 */
export interface Process {
  /** Resolves once, after the last output. Never rejects. */
  readonly outcome: Promise<Outcome>;
  /**
   * Only after `onStart`, and once the last write has resolved: two at once may be mixed. The chunk must never
   * change again. Resolves when there is room for more, or nobody is left to read. Never rejects.
   */
  write(chunk: Buffer): Promise<void>;
  /** Only after `onStart`. */
  endInput(): void;
  /** Holds back both output streams, and in time the command. A chunk or two may still arrive. */
  pause(): void;
  resume(): void;
  /** Keeps a pending process from starting, and does nothing to any other. */
  cancel(): void;
  /**
   * Signals the process group, or cancels a pending process. The answer is `gone` if the command had ended by
   * itself or never started. Rejects if the host did not allow the signal.
   */
  kill(signal: number): Promise<Delivery>;
  /** For a command that has a terminal. */
  resize?(size: WindowSize): void;
  /**
   * Stops waiting: the outcome follows soon, and output that has not arrived is dropped. For the command it is as
   * if the launcher had gone.
   */
  abandon(): void;
}

export interface Instance {
  readonly inventory: Inventory;
  /** Commands start from a login on another machine, where the caller's identity has no place. */
  readonly overSsh: boolean;
  /** What it was opened with. Undefined for a real Flux, which needs neither. */
  readonly helper?: HelperChoice | undefined;
  /** Tells which ranks a run will use, so that one question can cover all their host keys, and how much each is sent. */
  expect?(ranks: readonly number[], bytes?: number): void;
  spawn(rank: number, command: Command, listener: ProcessListener): Process;
}

export interface RankState {
  readonly state: "up" | "down" | "idle" | "unknown";
  readonly reason?: string;
  /** The host turned the login down, so it must not be tried again unasked. */
  readonly refused?: boolean;
}

/** An instance whose processes this program itself holds. */
export interface DirectInstance extends Instance {
  /** Gets `rank` ready, so that its next command starts at once. Never rejects. */
  warm(rank: number): Promise<void>;
  stateOf(rank: number): RankState;
  /** From now on, nothing is kept ready for a next command. */
  closeWhenIdle(): void;
  close(): Promise<void>;
}

/** How the layers below the command line reach a person. */
export interface Reporter {
  warn(message: string): void;
  /** Steps and timings. */
  note(message: string): void;
}

/** Asks on a terminal. A secret is not echoed. */
export type Prompt = (question: string, options: { secret: boolean }) => Promise<string>;
