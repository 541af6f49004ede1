// A run's hosts, reached over logins that another process keeps: flux-start's first, then a keeper's, then its own.
import type { Socket } from "node:net";
import { ignore } from "../base/async.js";
import { causeOf, codeOf } from "../base/errors.js";
import type { Inventory } from "../hosts/inventory.js";
import { connectToKeeper, connectToLender } from "../keeper/find.js";
import { findIdentity } from "../keeper/identity.js";
import { type ClosableInstance, KeptInstance } from "../keeper/kept-instance.js";
import { namesOwnFiles } from "../keeper/own-files.js";
import type { OpenedInstance } from "./open.js";
import { type ConnectOptions, reporterOf } from "./options.js";
import { logInTo } from "./schemes.js";

export interface Keeping {
  /** The URI of a flux-start that may have some of the logins. */
  readonly lender: string | undefined;
  /** `--persist`. */
  readonly keepMs: number | undefined;
  /** Hosts that were silent last time get only a second to greet. */
  readonly hurries: boolean;
  /** It waits for hosts that are down. */
  readonly waits: boolean;
  readonly verbose: boolean;
}

export async function openKept(
  inventory: Inventory,
  given: ConnectOptions,
  { lender, keepMs, hurries, waits, verbose }: Keeping,
): Promise<OpenedInstance> {
  // Each way to the hosts reads the same options, and would say the same of them.
  const warned = new Set<string>();
  const options = {
    ...given,
    onWarning: (text: string): void => void (warned.size < warned.add(text).size && given.onWarning?.(text)),
  };
  const { prompt, helper = "auto" } = options;
  const reporter = reporterOf(options);
  const identity = findIdentity();
  const isPrivate = namesOwnFiles(options, inventory);
  type Way = (silent: readonly string[]) => Promise<ClosableInstance>;

  const openAt = (socket: Socket, silent: readonly string[], next: Way): Promise<KeptInstance> => {
    const run = { options, helper, env: process.env, cwd: currentDirectory(), canAsk: prompt !== undefined };
    return KeptInstance.open(
      socket,
      inventory,
      {
        type: "open",
        identity,
        inventory: inventory.serialize(),
        ...run,
        verbose,
        hurries,
        waits,
        silent,
        keepMs,
      },
      { reporter, prompt, next },
    );
  };
  const direct: Way = (silent) => logInTo(inventory, options, hurries ? silent : []);
  const throughKeeper: Way = async (silent) => {
    if (keepMs === undefined) return direct(silent);
    const open = async (): Promise<KeptInstance> => openAt(await connectToKeeper(identity), silent, direct);
    try {
      if (isPrivate) throw new Error("an option names a pipe, which only this process can read");
      return await open().catch((error) => (codeOf(error) === "ECONNRESET" ? open() : Promise.reject(error)));
    } catch (error) {
      // An error in the options is thrown from here, and needs no warning.
      const instance = await direct(silent);
      reporter.warn(`--persist: the logins are not kept: ${causeOf(error)}`);
      return instance;
    }
  };
  const socket = lender && !isPrivate ? await connectToLender(lender).catch(ignore) : undefined;
  const lent = await (socket
    ? openAt(socket, [], throughKeeper).catch((error) =>
        reporter.note(`flux-start's logins are not used: ${causeOf(error)}`),
      )
    : undefined);
  const instance = lent ?? (await throughKeeper([]));
  return { instance, broker: undefined, options, close: () => instance.close() };
}

function currentDirectory(): string {
  try {
    return process.cwd();
  } catch {
    // It has been removed. No relative path leads anywhere from this either.
    return "/proc/0";
  }
}
