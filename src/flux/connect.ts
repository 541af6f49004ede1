import { once } from "node:events";
import { connect } from "node:net";
import { Duplex, PassThrough } from "node:stream";
import { CodedError, explain } from "../base/errors.js";
import { errorFromWire } from "./errno.js";
import { type Link, StreamLink } from "./link.js";

const GREETING_MS = 10_000;

export async function connectLocal(path: string): Promise<Link> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return await awaitAdmission(socket);
  } catch (error) {
    throw explain(`cannot connect to the broker at local://${path}`, error);
  }
}

/** Without a socket: `accept` is given the broker's end. */
export function connectInProcess(accept: (stream: Duplex) => void): Promise<Link> {
  const [up, down] = [new PassThrough(), new PassThrough()];
  accept(Duplex.from({ readable: up, writable: down }));
  return awaitAdmission(Duplex.from({ readable: down, writable: up }));
}

/** A broker's first byte is 0 if it lets us in, and otherwise an error number. */
export function awaitAdmission(stream: Duplex): Promise<Link> {
  return new Promise((resolve, reject) => {
    const refuse = (error: Error): void => {
      clearTimeout(timer);
      stream.destroy();
      reject(error);
    };
    const hangUp = (): void => refuse(new CodedError("ECONNRESET", "it hung up"));
    const timer = setTimeout(refuse, GREETING_MS, new CodedError("ETIMEDOUT", "it does not answer"));
    stream.on("error", refuse).once("end", hangUp);
    stream.once("data", (chunk: Buffer) => {
      if (chunk[0] !== 0) return refuse(errorFromWire(chunk.readUInt8()));
      clearTimeout(timer);
      stream.off("error", refuse).off("end", hangUp).pause();
      if (chunk.length > 1) stream.unshift(chunk.subarray(1));
      resolve(new StreamLink(stream));
    });
  });
}
