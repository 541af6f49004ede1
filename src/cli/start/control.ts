import { CodedError, codeOf, invalid } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { StatusRow } from "../../broker/server.js";
import { findBrokers } from "../../broker/socket.js";
import { openInstance } from "../../connect/open.js";
import { EXTENSION } from "../../flux/rexec.js";
import { connectOptions } from "../connect.js";
import type { Arguments } from "../options/parse.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";

/** `--status` and `--stop`. */
export async function controlBroker(parsed: Arguments, voice: Voice, terminal: Terminal): Promise<number> {
  const socket = parsed.value("socket");
  const uri =
    parsed.value("uri") ?? (socket ? `local://${socket}` : process.env.FLUX_URI || (await onlyBroker()));
  const notBroker = invalid(`${uri} is not a broker`);
  if (!/^(local|ssh):/.test(uri)) throw notBroker;
  const opened = await openInstance(uri, { ...connectOptions(parsed, uri, voice), prompt: terminal.prompt });
  try {
    if (!opened.broker) throw notBroker;
    const answer = await opened.broker.client.call<{ pid: number; rows: StatusRow[] }>(
      parsed.has("stop") ? EXTENSION.stop : EXTENSION.status,
      {},
    );
    if (parsed.has("stop")) return 0;
    await voice.screen.print("stdout", `${uri} (pid ${answer.pid})`);
    for (const { state, ranks, hosts, reason } of answer.rows ?? []) {
      const word = voice.screen.paint.stdout(state === "down" ? "red" : "green", state.padEnd(4));
      await voice.screen.print(
        "stdout",
        `${word} ${printable(`${ranks} ${hosts}${reason ? `: ${reason}` : ""}`)}`,
      );
    }
    return 0;
  } catch (error) {
    throw codeOf(error) === "ENOSYS"
      ? new CodedError("ENOSYS", `${uri} is a Flux instance, not a flux-start`)
      : error;
  } finally {
    await opened.close();
  }
}

async function onlyBroker(): Promise<string> {
  const uris = (await findBrokers()).map((path) => `local://${path}`);
  if (uris.length === 1) return uris[0] as string;
  if (uris.length === 0)
    throw new CodedError("ENOENT", "FLUX_URI is not set, and no broker of yours is running");
  throw invalid(
    `FLUX_URI is not set, and several brokers are running; choose one with --uri:\n  ${uris.join("\n  ")}`,
  );
}
