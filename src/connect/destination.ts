import type { Broker } from "../broker/broker.js";
import { connectInProcess } from "../flux/connect.js";
import type { Link } from "../flux/link.js";
import type { DirectInstance } from "../process/seam.js";

/** What a URI names: ranks that this program reaches itself, a broker, or a loop that returns each message. */
export type Destination = (
  | { readonly kind: "direct"; readonly instance: DirectInstance }
  | { readonly kind: "broker" | "loop" }
) & {
  /** Each call gives a new link for Flux messages. */
  openLink(): Promise<Link>;
  /** Lets other runs borrow the logins at this socket. Resolves to a function that ends that. */
  lend?(socket: string): Promise<() => void>;
  close(): Promise<void>;
};

/** Messages for a direct instance go to a broker inside this process, which starts with the first link. */
export function directTo(instance: DirectInstance): Destination {
  let broker: Broker | undefined;
  return {
    kind: "direct",
    instance,
    openLink: async () => {
      const module = await import("../broker/broker.js");
      broker ??= new module.Broker(instance);
      return connectInProcess(broker.accept.bind(broker));
    },
    close: async () => {
      await broker?.endProcesses();
      broker?.close();
      await instance.close();
    },
  };
}
