import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { ignore } from "../../base/async.js";
import { CodedError, causeOf, codeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { type Asker, answerQuestions, askpassEnvironment, WRONG_ANSWER } from "../askpass.js";
import { dropped } from "../connection.js";
import { TimedOut } from "../limits/deadline.js";
import { wasDropped } from "../system/failure.js";
import { connectToAny } from "./addresses.js";
import type { ClientSettings } from "./login.js";
import { gatherWrites } from "./writes.js";

/** What our greeting calls us. */
export const SOFTWARE = "ssh2js1.17.0";

/** Resolves once connected, so that the server starts its side while we are still loading ssh2. */
export async function dialTcp({ tcp, headStartMs }: ClientSettings, signal: AbortSignal): Promise<Duplex> {
  try {
    const socket = await connectToAny({ ...tcp, noDelay: true }, headStartMs, signal);
    gatherWrites(socket, `SSH-2.0-${SOFTWARE}\r\n`);
    return socket;
  } catch (error) {
    throw explainDial(error, tcp.port);
  }
}

export function dialProxyCommand(command: string, asker: Asker): Duplex {
  // The command may be an ssh with questions. They are left to the user's askpass if that is forced, or we cannot ask.
  const { env: own, cwd } = asker.context.config.account;
  const env = asker.context.secrets && own.SSH_ASKPASS_REQUIRE !== "force" ? askpassEnvironment(own) : own;
  // Detached, so that a Ctrl-C does not cut the link over which it is to be passed on.
  const child = spawn(env.SHELL || "/bin/sh", ["-c", `exec ${command}`], { detached: true, env, cwd });
  const link = new Duplex({
    read: () => child.stdout?.resume(),
    write: (chunk, _encoding, done) => child.stdin.write(chunk, () => done()),
    final: (done) => child.stdin.end(done),
    destroy: (error, done) => {
      child.kill("SIGHUP");
      for (const stream of child.stdio ?? []) stream?.destroy();
      child.unref();
      done(error);
    },
  });
  let said = "";
  let greeted = false;
  child.on("error", (error) => link.destroy(error));
  child.stdin?.on("error", ignore);
  child.stdout?.on("data", (chunk) => link.push(chunk) || child.stdout.pause());
  child.stdout?.once("data", () => {
    greeted = true;
  });
  if (child.stderr) {
    answerQuestions(child.stderr as Socket, asker, (chunk) => {
      said = (said + chunk).slice(-1024);
    });
  }
  child.on("close", () => {
    if (said.trim()) link.destroy(explainProxy(said, greeted));
    else link.push(null);
  });
  return link;
}

function explainProxy(said: string, greeted: boolean): CodedError {
  const message = `ProxyCommand ended: ${printable(said)}`;
  if (said.includes(WRONG_ANSWER)) return new CodedError("EACCES", message);
  if (greeted) return new CodedError("EPROXY", message);
  if (/timed out during banner exchange/.test(said)) return new TimedOut(message);
  return wasDropped(said) ? dropped() : new CodedError("EPROXY", message);
}

/** Words a failure to connect. The words hold no host's name, so that equal failures fold. */
export function explainDial(error: unknown, port: number): CodedError {
  const code = codeOf(error) ?? "EIO";
  if (error instanceof CodedError) return error;
  if (code === "ECONNRESET" || code === "EPIPE") return dropped();
  if (code === "ENOTFOUND" || code.startsWith("EAI_")) {
    return new CodedError("ENOTFOUND", "the name does not resolve; check its spelling, DNS or HostName");
  }
  if (code === "ECONNREFUSED")
    return new CodedError(code, `connection refused on port ${port}; is sshd running?`);
  return new CodedError(code, `cannot connect: ${causeOf(error)}`);
}
