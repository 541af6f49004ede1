import type { Duplex } from "node:stream";
import { ignore } from "../base/async.js";
import type { Instance } from "../process/seam.js";
import type { BrokerDetails } from "./broker-process.js";
import type { Surroundings } from "./commands.js";
import RELAY from "./host/relay.py";

/** Carries one client's bytes to the broker of rank 0. It is a command like any other, so sshd need not allow forwarding. */
export function relay(
  client: Duplex,
  instance: Instance,
  { socket, python }: BrokerDetails,
  shared: Surroundings,
): void {
  const command = { ...shared, argv: [python, "-BSc", RELAY, socket] };
  const process = instance.spawn(0, command, {
    onStart: () => {
      client.on("end", () => process.endInput());
      client.on("data", (chunk: Buffer) => {
        client.pause();
        void process.write(chunk).then(() => client.resume());
      });
      if (client.readableEnded) process.endInput();
    },
    onOutput: (stream, chunk) => {
      if (stream === "stdout" && client.writable && !client.write(chunk)) process.pause();
    },
  });
  // A client that has gone may have sent a last request, which must still arrive. The end of stdin follows it.
  client.on("error", () => process.abandon()).on("close", () => process.resume());
  client.on("drain", () => process.resume());
  void process.outcome.then(() => client.end().on("data", ignore).resume());
}
