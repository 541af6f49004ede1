import { closeSync, constants, fstatSync, openSync, statSync } from "node:fs";
import { WriteStream } from "node:tty";
import { procStatOf } from "../base/process-stat.js";

/** What Node keeps behind a terminal's stream. */
interface TtyHandle {
  readonly fd: number;
  setBlocking(blocking: boolean): number;
}

/**
 * A stream of our own to the terminal on `fd`, or undefined if it cannot be opened again. Node's writes to a
 * terminal block, so after Ctrl-S no timer would fire and no signal be handled. Those of this stream do not.
 */
export function reopenTerminal(fd: number): WriteStream | undefined {
  // After su the device belongs to someone else, but /dev/tty still leads to it.
  return (
    openWithoutBlocking(`/dev/fd/${fd}`) ?? (isControlling(fd) ? openWithoutBlocking("/dev/tty") : undefined)
  );
}

/** Whether `fd` is this process's controlling terminal, under its own name or as /dev/tty. */
export function isControlling(fd: number): boolean {
  try {
    const { rdev } = fstatSync(fd);
    if (rdev === statSync("/dev/tty").rdev) return true;
    return rdev !== 0 && rdev === procStatOf("self")?.terminal;
  } catch {
    return false;
  }
}

export function openWithoutBlocking(path: string): WriteStream | undefined {
  let fd: number;
  try {
    fd = openSync(path, constants.O_WRONLY | constants.O_NOCTTY);
  } catch {
    return undefined;
  }
  const stream = new WriteStream(fd);
  const handle = (stream as { _handle?: TtyHandle })._handle;
  // libuv opens the device once more where it can, and only then are the file's flags sure to be ours alone.
  if (handle && handle.fd !== fd) {
    closeSync(fd);
    if (handle.setBlocking(false) === 0) return stream;
  }
  stream.destroy();
  return undefined;
}
