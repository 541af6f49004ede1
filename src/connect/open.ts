import { CodedError } from "../base/errors.js";
import { FluxClient } from "../flux/client.js";
import { FluxInstance } from "../flux/instance.js";
import type { Inventory } from "../hosts/inventory.js";
import type { Instance } from "../process/seam.js";
import type { Destination } from "./destination.js";
import type { ConnectOptions } from "./options.js";
import { resolveUri } from "./schemes.js";

/** An instance that is ready for commands. */
export interface OpenedInstance {
  /** Reading it throws for loop://, which opens but has no ranks. */
  readonly instance: Instance;
  /** Set where the commands go through a broker. It is then the same object as `instance`. */
  readonly broker: FluxInstance | undefined;
  readonly options: ConnectOptions;
  close(): Promise<void>;
}

/** Connects to a broker at once. Hosts are logged in to only when a command needs them. */
export async function openInstance(
  uri: string | Inventory,
  options: ConnectOptions = {},
): Promise<OpenedInstance> {
  const destination = await resolveUri(uri, options);
  const client = new FluxClient();
  const close = (): Promise<void> => {
    client.close();
    return destination.close();
  };
  if (destination.kind !== "broker") return openedAt(destination, { broker: undefined, options, close });
  try {
    client.use(await destination.openLink());
    return openedAt(destination, { broker: await FluxInstance.describe(client), options, close });
  } catch (error) {
    await close();
    throw error;
  }
}

/** For a caller that has connected to the destination's broker itself, if there is one. */
export function openedAt(destination: Destination, parts: Omit<OpenedInstance, "instance">): OpenedInstance {
  return {
    ...parts,
    get instance() {
      return instanceAt(destination, parts.broker);
    },
  };
}

export function instanceAt(destination: Destination, broker: FluxInstance | undefined): Instance {
  const instance = destination.kind === "direct" ? destination.instance : broker;
  if (!instance) throw new CodedError("ENOSYS", "loop:// has no ranks to run commands on");
  return instance;
}
