import { existsSync } from "node:fs";
import { CodedError, codeOf, invalid } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { StatusRow } from "../../broker/server.js";
import { CONTROL_SUFFIX, findBrokers } from "../../broker/socket.js";
import { openInstance } from "../../connect/open.js";
import type { ConnectOptions } from "../../connect/options.js";
import { EXTENSION } from "../../flux/rexec.js";
import { askKeeper } from "../../keeper/control.js";
import { isKeeperPath, keeperPaths } from "../../keeper/find.js";
import { connectOptions } from "../connect.js";
import type { Logger } from "../logger.js";
import type { StartArguments } from "../options/flux-start.js";
import type { Terminal } from "../terminal.js";

interface Status {
  readonly pid: number;
  readonly rows: StatusRow[];
}

/** `--status` and `--stop`. */
export async function controlBroker(
  args: StartArguments,
  logger: Logger,
  terminal: Terminal,
): Promise<number> {
  const { socket } = args;
  const named = args.uri ?? (socket ? `local://${socket}` : undefined);
  if (named !== undefined && isKeeperPath(named)) {
    if (await controlKeeper(named.replace(/^local:\/\//, ""), args, logger)) return 0;
    throw new CodedError("ENOENT", `no logins are kept at ${named}`);
  }
  const uri = named ?? (process.env.FLUX_URI || undefined);
  const broker = uri ?? (await onlyBroker());
  let found = broker !== undefined;
  try {
    if (broker) await controlOne(broker, args, logger, terminal);
  } finally {
    // A script that stops its own broker must not end what other runs have kept.
    if (uri === undefined || (named === undefined && args.status))
      for (const path of keeperPaths()) found = (await controlKeeper(path, args, logger)) || found;
  }
  if (found) return 0;
  throw new CodedError("ENOENT", "FLUX_URI is not set, and no broker of yours is running");
}

/** False if it has gone. */
async function controlKeeper(path: string, { stop }: StartArguments, logger: Logger): Promise<boolean> {
  const status = await askKeeper(path, "status");
  if (!status) return false;
  const up = logger.screen.paint.stdout("green", "up  ");
  const rows = status.lines.map((line) => `${up} ${printable(line)}`);
  if (stop) await askKeeper(path, "stop");
  else await logger.printLines([`logins kept by --persist, at ${path} (pid ${status.pid})`, ...rows]);
  return true;
}

async function controlOne(
  uri: string,
  args: StartArguments,
  logger: Logger,
  terminal: Terminal,
): Promise<number> {
  const options = { ...connectOptions(args, uri, logger), prompt: terminal.prompt };
  const topic = args.stop ? EXTENSION.stop : EXTENSION.status;
  const answer = await askFluxStart(uri, topic, options);
  if (args.stop) return 0;
  const rows = (answer.rows ?? []).map(({ state, ranks, hosts, reason }) => {
    const word = logger.screen.paint.stdout(
      state === "up" || state === "idle" ? "green" : "red",
      state.padEnd(4),
    );
    return `${word} ${printable(`${ranks} ${hosts}${reason ? `: ${reason}` : ""}`)}`;
  });
  return logger.printLines([`${uri} (pid ${answer.pid})`, ...rows]);
}

/** Asks the flux-start that listens at `uri`, or that booted the Flux which does. */
async function askFluxStart(uri: string, topic: string, options: ConnectOptions): Promise<Partial<Status>> {
  const control = uri + CONTROL_SUFFIX;
  // A booted Flux may be too busy to answer, or stuck, so it is left alone where its control socket can be seen.
  if (uri.startsWith("local://") && existsSync(control.slice("local://".length))) {
    try {
      return await ask(control, topic, options);
    } catch (error) {
      // The socket may be left over from an earlier boot.
      if (codeOf(error) !== "ECONNREFUSED") throw error;
    }
  }
  return ask(uri, topic, options).catch((error) => {
    if (codeOf(error) !== "ENOSYS") throw error;
    return ask(control, topic, options).catch(() => {
      throw new CodedError("ENOSYS", `${uri} is a Flux instance, not a flux-start`);
    });
  });
}

async function ask(uri: string, topic: string, options: ConnectOptions): Promise<Partial<Status>> {
  const notBroker = invalid(`${uri} is not a broker`);
  if (!/^(local|ssh):/.test(uri)) throw notBroker;
  const opened = await openInstance(uri, options);
  try {
    if (!opened.broker) throw notBroker;
    return await opened.broker.client.call<Status>(topic, {});
  } finally {
    await opened.close();
  }
}

async function onlyBroker(): Promise<string | undefined> {
  const uris = (await findBrokers()).map((path) => `local://${path}`);
  if (uris.length <= 1) return uris[0];
  throw invalid(
    `FLUX_URI is not set, and several brokers are running; choose one with --uri:\n  ${uris.join("\n  ")}`,
  );
}
