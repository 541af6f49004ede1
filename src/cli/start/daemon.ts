import { spawn } from "node:child_process";
import { type Deferred, deferred, ignore } from "../../base/async.js";
import { CodedError, causeOf, codeOf, explain } from "../../base/errors.js";
import { fluxStartWith } from "../../base/package.js";
import { shellWord } from "../../base/text.js";
import { Inventory } from "../../hosts/inventory.js";
import type { Prompt } from "../../process/seam.js";
import type { Logger } from "../logger.js";
import type { StartArguments } from "../options/flux-start.js";
import { progressOn } from "../status-line.js";
import type { Terminal } from "../terminal.js";
import { HOST_VARIABLES } from "./child.js";
import { launchBroker } from "./launch.js";

/** Set for the daemon itself. Its value says whether its parent has a terminal to ask on. */
export const DAEMON_VARIABLE = "FLUX_START_DAEMON";

/** What the daemon tells its parent, which prints its messages and asks its questions until it is ready. */
type ToParent =
  | { type: "say"; line: string }
  | { type: "progress"; line: string }
  | { type: "ask"; id: number; question: string; secret: boolean }
  | { type: "ready"; uri: string }
  | { type: "failed"; code: string; message: string };

type ToDaemon =
  /** The parent reads the hosts, since a pipe such as <(...) does not reach the daemon. */
  | { type: "start"; uri: string }
  | { type: "start"; inventory: string }
  | { type: "answer"; id: number; answer: string | undefined };

/** The parent's half: starts the daemon, and prints its URI. */
export async function startDaemon(
  argv: string[],
  place: Inventory | string,
  logger: Logger,
  terminal: Terminal,
): Promise<number> {
  const env = { ...process.env, [DAEMON_VARIABLE]: terminal.prompt ? "terminal" : "batch" };
  const daemon = spawn(...fluxStartWith(argv), {
    detached: true,
    env,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  const send = (message: ToDaemon): void => void daemon.send(message, ignore);
  const ready = deferred<string>();
  daemon.on("error", (error) => ready.reject(explain("cannot start the daemon", error)));
  daemon.on("close", () => ready.reject(new CodedError("ECHILD", "the daemon ended before it was ready")));
  daemon.on("message", async (report: ToParent) => {
    if (report.type === "say") void logger.screen.print("stderr", report.line);
    else if (report.type === "progress") progressOn(logger.screen)(report.line);
    else if (report.type === "ready") ready.resolve(report.uri);
    else if (report.type === "failed") ready.reject(new CodedError(report.code, report.message));
    else
      send({
        type: "answer",
        id: report.id,
        answer: await terminal.prompt?.(report.question, report).catch(() => undefined),
      });
  });
  send(
    typeof place === "string"
      ? { type: "start", uri: place }
      : { type: "start", inventory: place.serialize() },
  );
  const address = await ready.promise;
  return logger.printLines([
    `export FLUX_URI=${shellWord(address)}`,
    ...HOST_VARIABLES.filter((name) => process.env[name]).map((name) => `unset ${name}`),
  ]);
}

/** The daemon's half. It gives up if its parent goes before it is ready. */
export async function runDaemon(args: StartArguments, logger: Logger): Promise<number> {
  const report = (message: ToParent): Promise<unknown> =>
    new Promise((sent) => (process.connected ? process.send?.(message, sent) : sent(undefined)));
  const questions: Deferred<string>[] = [];
  const start = deferred<Inventory | string>();
  const unanswered = new CodedError(
    "ENOTTY",
    "the daemon has no terminal to ask on; stop it and start it again",
  );
  const prompt: Prompt = async (question, { secret }) => {
    if (!process.connected) throw unanswered;
    const answer = deferred<string>();
    await report({ type: "ask", id: questions.push(answer) - 1, question, secret });
    return answer.promise;
  };
  const giveUp = (): never => process.exit(1);
  process.on("disconnect", giveUp).on("message", (message: ToDaemon) => {
    if (message.type === "start")
      start.resolve("uri" in message ? message.uri : Inventory.deserialize(message.inventory));
    else if (message.answer === undefined) questions[message.id]?.reject(unanswered);
    else questions[message.id]?.resolve(message.answer);
  });
  logger.relay = (line) => void report({ type: "say", line });
  try {
    const hosts = await start.promise;
    const asker = process.env[DAEMON_VARIABLE] === "terminal" ? prompt : undefined;
    const broker = await launchBroker(
      args,
      hosts,
      logger,
      asker,
      (line) => void report({ type: "progress", line }),
    );
    process.off("disconnect", giveUp);
    for (const name of ["SIGTERM", "SIGINT", "SIGHUP"] as const) process.on(name, () => void broker.stop());
    await report({ type: "ready", uri: broker.uri });
    await broker.stopped;
    return 0;
  } catch (error) {
    await report({ type: "failed", code: codeOf(error) ?? "EIO", message: causeOf(error) });
    return 1;
  }
}
