// What a run and a keeper of logins say to each other. `id` names a process, or a question.
import type { Host } from "../hosts/host.js";
import type {
  Command,
  Delivery,
  HelperChoice,
  Outcome,
  Started,
  StreamName,
  WindowSize,
} from "../process/seam.js";
import type { SshOptions } from "../ssh/options.js";

/** How much of a process's output may be on its way to the run. */
export const OUTPUT_WINDOW_BYTES = 512 * 1024;

/** All that a keeper needs in order to log in as the run itself would. */
export interface Opening {
  readonly type: "open";
  readonly identity: string;
  readonly inventory: string;
  readonly options: Omit<SshOptions, "prompt">;
  readonly helper: HelperChoice;
  readonly env: NodeJS.ProcessEnv;
  readonly cwd: string;
  readonly canAsk: boolean;
  readonly verbose: boolean;
  /** Hosts that were silent last time get only a second to greet. */
  readonly hurries: boolean;
  /** The run waits for hosts that are down, so a login that has died unnoticed must not be given a command. */
  readonly waits: boolean;
  /** The ids of some such hosts. */
  readonly silent: readonly string[];
  /** Undefined for a flux-start, which lends its logins and makes none for others. */
  readonly keepMs: number | undefined;
}

export interface Failure {
  readonly code: string | undefined;
  readonly message: string;
}

export type ProcessOrder =
  /** Answered by `written`. With `slot`, the bytes are also kept there, and are left out if they are there already. */
  | { readonly type: "write"; readonly slot?: number; readonly bytes?: readonly [Buffer] }
  | { readonly type: "credit"; readonly length: number }
  | { readonly type: "resize"; readonly size: WindowSize }
  /** Answered by `delivery`, with the same `turn`. */
  | { readonly type: "kill"; readonly signal: number; readonly turn: number }
  | { readonly type: "end" | "cancel" | "abandon" };

export type ToKeeper =
  /** The first message is one of these. `status` and `stop` have to work across versions. */
  | Opening
  | { readonly type: "status" | "stop" }
  | { readonly type: "expect"; readonly ranks: readonly number[]; readonly length: number | undefined }
  /** The environment of the commands that follow. */
  | { readonly type: "environment"; readonly env: Command["env"] }
  | {
      readonly type: "spawn";
      readonly id: number;
      readonly rank: number;
      readonly command: Omit<Command, "env">;
    }
  | { readonly type: "answer"; readonly id: number; readonly value?: unknown; readonly failure?: Failure }
  | (ProcessOrder & { readonly id: number });

export type ProcessEvent =
  | { readonly type: "started"; readonly started: Started }
  | { readonly type: "output"; readonly stream: StreamName; readonly bytes: readonly [Buffer] }
  | { readonly type: "written" }
  | {
      readonly type: "delivery";
      readonly turn: number;
      readonly delivery?: Delivery;
      readonly failure?: Failure;
    }
  | { readonly type: "ended"; readonly outcome: Outcome }
  /** There is no login to lend, and nothing has been sent. */
  | { readonly type: "declined" };

export type Question =
  | { readonly type: "prompt"; readonly question: string; readonly secret: boolean }
  | { readonly type: "ssh -G"; readonly args: readonly string[] };

export type FromKeeper =
  | {
      readonly type: "opened";
      readonly explicit: Pick<Host, "user" | "port">;
      readonly silent: readonly string[];
    }
  /** The run is to log in by itself. It will meet any error of its options there. */
  | { readonly type: "refused"; readonly reason: string }
  | { readonly type: "status"; readonly pid: number; readonly lines: readonly string[] }
  | { readonly type: "warn" | "alert" | "note"; readonly text: string }
  | ((Question | ProcessEvent) & { readonly id: number });
