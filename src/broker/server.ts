import { deferred } from "../base/async.js";
import { EXTENSION } from "../flux/rexec.js";
import { formatRanks, groupRanks } from "../idset/ranks.js";
import type { DirectInstance, RankState } from "../process/seam.js";
import { Broker } from "./broker.js";
import { listenAsBroker } from "./socket.js";
import { Warmer } from "./warmer.js";

/** Ranks that are in the same state for the same reason. */
export interface StatusRow {
  state: string;
  reason?: string | undefined;
  ranks: string;
  hosts: string;
}

export interface RunningBroker {
  readonly uri: string;
  /** Resolves when every host has been tried once. */
  readonly ready: Promise<void>;
  readonly stopped: Promise<void>;
  /** From now on, a host is logged in to only while a command runs on it. */
  logOut(): void;
  /** Ends every process, removes the socket and logs out. */
  stop(): Promise<void>;
}

/** What else uses the ranks for as long as the broker does, such as the Flux of `--flux`. */
interface Guest {
  /** Its own state on each rank, which then counts instead of the login's. */
  states?(): Promise<RankState[] | undefined>;
  stop(): Promise<void>;
}

/** Serves an instance on a Unix socket, and takes charge of closing it. */
export async function serve(
  instance: DirectInstance,
  socket: string | undefined,
  guest?: Guest,
): Promise<RunningBroker> {
  const warmer = new Warmer(instance);
  const stopped = deferred();
  let ending: Promise<void> | undefined;
  const stop = async (beforeHangingUp?: () => void): Promise<void> => {
    warmer.stop();
    if (!ending) server.close();
    ending ??= Promise.all([broker.endProcesses(), guest?.stop()]).then(() => instance.close());
    await ending;
    beforeHangingUp?.();
    broker.close();
    // The last answers and the logouts leave in the next turn of the event loop.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    stopped.resolve();
  };
  const broker = new Broker(instance, {
    onUse: (rank, ended) => warmer.onUse(rank, ended),
    handlers: {
      [EXTENSION.status]: async (call) =>
        call.respond({ pid: process.pid, rows: statusOf(instance, await guest?.states?.()) }),
      [EXTENSION.stop]: (call) => stop(() => call.respond()),
    },
  });
  const { server, path } = await listenAsBroker(socket, (client) => broker.accept(client));
  const logOut = (): void => {
    warmer.stop();
    instance.closeWhenIdle();
  };
  return {
    uri: `local://${path}`,
    ready: warmer.start(),
    stopped: stopped.promise,
    logOut,
    stop: () => stop(),
  };
}

export function statusOf(instance: DirectInstance, given?: readonly RankState[]): StatusRow[] {
  const { inventory } = instance;
  const states = inventory.hosts.map((_, rank) => {
    const { state, reason } = given?.[rank] ?? instance.stateOf(rank);
    return [rank, { state, reason }] as const;
  });
  return groupRanks(states).map(([alike, ranks]) => ({
    ...alike,
    ranks: formatRanks(ranks),
    hosts: inventory.fold(ranks),
  }));
}
