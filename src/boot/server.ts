import { ignore } from "../base/async.js";
import { removeAtExit } from "../base/janitor.js";
import { type RunningBroker, serve } from "../broker/server.js";
import { CONTROL_SUFFIX, listenAsBroker } from "../broker/socket.js";
import type { DirectInstance } from "../process/seam.js";
import { BootedFlux, type BootOptions } from "./boot.js";
import { brokerOptions } from "./commands.js";
import { bootFailure } from "./failure.js";

interface ServeOptions extends BootOptions {
  readonly socket: string | undefined;
  /** Is given a way to ask how far the start has come. */
  watch(stage: () => string): void;
}

/**
 * Boots Flux on all ranks or on none, and serves it on a Unix socket. Flux knows nothing of `--status` and `--stop`,
 * so an ordinary flux-start answers those on a second socket.
 */
export async function serveFlux(instance: DirectInstance, options: ServeOptions): Promise<RunningBroker> {
  const ranks = [...instance.inventory.hosts.keys()];
  const fluxOptions = brokerOptions(instance, options.fluxOptions);
  let flux: BootedFlux | undefined;
  const { server, path } = await listenAsBroker(options.socket, (client) =>
    flux ? flux.accept(client) : client.on("error", ignore).destroy(),
  );
  const janitors = [removeAtExit(path)];
  const close = (): void => {
    server.close();
    for (const callOff of janitors) callOff();
  };
  const control = await serve(instance, path + CONTROL_SUFFIX, {
    states: async () => flux?.states(),
    stop: async () => {
      close();
      await flux?.stop();
    },
  }).catch((error) => {
    close();
    throw error;
  });
  try {
    janitors.push(removeAtExit(path + CONTROL_SUFFIX));
    const isUp = (rank: number): boolean => instance.stateOf(rank).state === "up";
    options.watch(() => flux?.stage ?? `logging in: ${ranks.filter(isUp).length} of ${ranks.length}`);
    await control.ready;
    const down = ranks.flatMap((rank) => {
      const { state, reason = "it is down" } = instance.stateOf(rank);
      return state === "down" ? [[rank, reason] as const] : [];
    });
    if (down.length > 0) throw bootFailure(instance.inventory, down);
    flux = new BootedFlux(instance, { ...options, fluxOptions });
    await flux.ready;
  } catch (error) {
    flux = undefined;
    await control.stop();
    throw error;
  }
  control.logOut();
  // As after `flux shutdown`.
  void flux.ended.then(control.stop);
  return { ...control, uri: `local://${path}` };
}
