import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { ignore } from "../../base/async.js";
import { CodedError, causeOf, codeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { type Asker, answerQuestions, askpassEnvironment, WRONG_ANSWER } from "../askpass.js";
import { isOn, type Target } from "../config/target.js";
import { dropped } from "../connection.js";
import { TimedOut } from "../limits/deadline.js";
import { wasDropped } from "../system/failure.js";
import { connectToAny } from "./addresses.js";

/** Long enough to outlast a lost packet, so that a name leads to its first address whenever that one is up. */
const HEAD_START_MS = 2000;

/** What our greeting calls us. */
export const SOFTWARE = "ssh2js1.17.0";

/** Resolves once connected, so that the server starts its side while we are still loading ssh2. */
export async function dialTcp(target: Target, signal: AbortSignal): Promise<Duplex> {
  const family = { inet: 4, inet6: 6 }[target.settings.first("addressfamily")?.toLowerCase() ?? ""];
  const options = {
    host: target.hostname,
    port: target.port,
    family,
    localAddress: target.settings.first("bindaddress"),
    noDelay: true,
    keepAlive: isOn(target, "tcpkeepalive", true),
  };
  try {
    return takeOverWrites(await connectToAny(options, Math.min(HEAD_START_MS, target.connectMs / 4), signal));
  } catch (error) {
    throw signal.aborted ? signal.reason : explainDial(error, target);
  }
}

/**
 * Sends our greeting now, since the server does little until it has that, and leaves it out of what ssh2 writes.
 * ssh2 also writes a packet in up to three pieces. With Nagle off, each would be a system call and a segment.
 */
function takeOverWrites(socket: Socket): Socket {
  const write = socket.write.bind(socket);
  const greeting = `SSH-2.0-${SOFTWARE}\r\n`;
  let sentAhead = greeting.length;
  write(greeting);
  socket.write = (chunk: Buffer): boolean => {
    const skipped = Math.min(sentAhead, chunk.length);
    sentAhead -= skipped;
    if (skipped === chunk.length) return true;
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(skipped > 0 ? chunk.subarray(skipped) : chunk);
  };
  return socket;
}

export function dialProxyCommand(command: string, asker: Asker): Duplex {
  // The command may be an ssh with questions. They are left to the user's askpass if that is forced, or we cannot ask.
  const asks = asker.context.secrets && process.env.SSH_ASKPASS_REQUIRE !== "force";
  const env = asks ? askpassEnvironment() : process.env;
  // Detached, so that a Ctrl-C does not cut the link over which it is to be passed on.
  const child = spawn(process.env.SHELL || "/bin/sh", ["-c", `exec ${command}`], { detached: true, env });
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
export function explainDial(error: unknown, target: Target): CodedError {
  const code = codeOf(error) ?? "EIO";
  if (error instanceof CodedError) return error;
  if (code === "ECONNRESET" || code === "EPIPE") return dropped();
  if (code === "ENOTFOUND" || code.startsWith("EAI_")) {
    return new CodedError("ENOTFOUND", "the name does not resolve; check its spelling, DNS or HostName");
  }
  if (code === "ECONNREFUSED")
    return new CodedError(code, `connection refused on port ${target.port}; is sshd running?`);
  return new CodedError(code, `cannot connect: ${causeOf(error)}`);
}
