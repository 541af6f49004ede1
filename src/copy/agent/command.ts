// The command that starts an agent.

import CLIENT_PY from "../../flux/host/client.py";
import type { Command, Instance } from "../../process/seam.js";
import { PYTHONS } from "../../remote/greeting.js";
import LOAD_PY from "../host/load.py";
import READ_PY from "../host/read.py";
import READ_SH from "../host/read.sh";
import START from "../host/start.sh";
import STORE_PY from "../host/store.py";
import TALK_PY from "../host/talk.py";
import TALK_SH from "../host/talk.sh";
import WORKER_PY from "../host/worker.py";
import WRITE_PY from "../host/write.py";
import WRITE_SH from "../host/write.sh";
import { crc32 } from "./check.js";

/**
 * Flux kills the process group of a client that has gone. That takes `cat`, so the agent, which is outside the group,
 * sees its stdin end and tidies up. `cat` would also hide the agent's own end, so that is announced.
 */
const APART = `cat | { $(command -v setsid) /bin/sh -c "$@"; fx_status=$?; printf 'gone\\000'; exit $fx_status; }`;

interface AgentSettings {
  /** Without this it is not even sent the code that changes a host. */
  readonly writes: boolean;
  /** Its facts have times. */
  readonly times: boolean;
  readonly mayUsePython: boolean;
  /** It may be told to load contents from Flux. */
  readonly loads?: boolean;
}

/** Gives a function of the name for temporary files, which must differ between hosts, since they may share a directory. */
export function agentCommand(
  base: Command,
  login: Instance,
  { writes, times, mayUsePython, loads }: AgentSettings,
): (temporaryName: string) => Command {
  const parts = [READ_PY, writes ? WRITE_PY : "", ...(loads ? [CLIENT_PY, LOAD_PY] : []), WORKER_PY];
  const python = mayUsePython && login.helper !== "sh" ? parts : undefined;
  // If we are lost, an agent that writes must live to remove its temporary files.
  const outlive = writes && login.helper !== undefined;
  const sh = [READ_SH, writes ? WRITE_SH : ""];
  return commandOf({ ...base, outlive }, { python, sh, apart: writes && !outlive, times });
}

/** The agent that holds a copy's contents on rank 0 of a Flux. Without Python it only greets. */
export function storeCommand(base: Command, temporaryName: string): Command {
  return commandOf(base, { python: [CLIENT_PY, STORE_PY], sh: [READ_SH], apart: true, times: false })(
    temporaryName,
  );
}

interface Program {
  /** The parts of each language's agent besides the talk. */
  readonly python: readonly string[] | undefined;
  readonly sh: readonly string[];
  readonly apart: boolean;
  readonly times: boolean;
}

function commandOf(base: Command, { python, sh, apart, times }: Program): (temporaryName: string) => Command {
  const own = {
    FLUX_COPY_SH: [TALK_SH, ...sh].join("\n"),
    FLUX_EXEC_PROGRAM: python ? [TALK_PY, ...python].join("\n") : "",
    FLUX_COPY_PYTHONS: python ? PYTHONS.join(" ") : "",
  };
  const shell = apart ? ["/bin/sh", "-c", APART, "sh"] : ["/bin/sh", "-c"];
  const command = { ...base, env: { ...base.env, ...own }, named: Object.keys(own) };
  return (temporaryName) => ({
    ...command,
    argv: [...shell, START, "flux-exec-program", temporaryName, crc32 ? "1" : "0", times ? "1" : "0"],
  });
}
