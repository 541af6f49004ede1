// Where a fetch keeps one host's files until all of them have arrived. A host is not trusted with the launcher's
// disk: every name has been checked to be a single one, and nothing is read or written through a link.
import { spawn } from "node:child_process";
import {
  type BigIntStats,
  chmodSync,
  closeSync,
  constants,
  lstatSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statfsSync,
  symlinkSync,
  unlinkSync,
  utimesSync,
} from "node:fs";
import type { Socket } from "node:net";
import { dirname, resolve } from "node:path";
import { ignore } from "../base/async.js";
import { CodedError, explain, invalid } from "../base/errors.js";
import { writeFully } from "../base/spool.js";
import { raw } from "./local-file.js";
import { shownPath } from "./orders.js";

const { O_WRONLY, O_CREAT, O_EXCL, O_APPEND, O_NOFOLLOW } = constants;

/** The folder in DIR that holds all hosts' unfinished files. It goes when we do, however that happens. */
export class StagingArea {
  readonly path: string;
  readonly #janitor: Socket;

  constructor(folder: string, name: string) {
    this.path = `${resolve(folder)}/${name}`;
    try {
      mkdirSync(raw(folder), { recursive: true });
      mkdirSync(raw(this.path), 0o700);
    } catch (error) {
      throw explain(`cannot write in ${shownPath(folder)}`, error);
    }
    // The path goes in on stdin, which takes any bytes.
    const script = 'path=$(cat; echo x); rm -rf -- "${path%x}"';
    const child = spawn("/bin/sh", ["-c", script], {
      detached: true,
      cwd: "/",
      stdio: ["pipe", "ignore", "ignore"],
    }).on("error", ignore);
    this.#janitor = child.stdin as Socket;
    this.#janitor.on("error", ignore).write(raw(this.path));
    child.unref();
  }

  close(): void {
    rmSync(raw(this.path), { recursive: true, force: true });
    this.#janitor.end();
  }
}

export interface Attributes {
  /** Without setuid, setgid and sticky bits. */
  readonly mode: number;
  readonly seconds: number;
}

/** What will be moved or changed at the end. */
type Step =
  | {
      readonly kind: "directory" | "file" | "same";
      readonly name: string;
      readonly attributes: Attributes | undefined;
    }
  | { readonly kind: "link"; readonly name: string; readonly target: string };

/** One host's folder. Names are paths within it, and a directory comes before what is in it. */
export class HostFolder {
  readonly #path: string;
  readonly #stage: string | undefined;
  readonly #preserve: boolean;
  readonly #steps: Step[] = [];
  /** The directories of the earlier copy that really are directories, and not links. */
  readonly #real = new Set<string>();

  /** Without a `stage`, nothing is written. */
  constructor(path: string, stage: string | undefined, preserve: boolean) {
    this.#path = path;
    this.#stage = stage;
    this.#preserve = preserve;
    const earlier = lstatSync(raw(path), { throwIfNoEntry: false });
    if (earlier && !earlier.isDirectory())
      throw invalid(`${shownPath(path)} is in the way: it is not a directory`);
    if (earlier) this.#real.add(".");
  }

  pathOf(name: string): string {
    return `${this.#path}/${name}`;
  }

  /** What the earlier copy has under this name. */
  earlier(name: string): BigIntStats | undefined {
    return this.#real.has(dirname(name))
      ? lstatSync(raw(this.pathOf(name)), { bigint: true, throwIfNoEntry: false })
      : undefined;
  }

  /** Each of these three returns whether it is a change. */
  addDirectory(name: string, attributes: Attributes | undefined): boolean {
    const earlier = this.earlier(name);
    if (earlier?.isDirectory()) this.#real.add(name);
    this.#steps.push({ kind: "directory", name, attributes });
    return (
      !earlier?.isDirectory() ||
      this.#differs(earlier, attributes && { ...attributes, mode: attributes.mode | 0o700 })
    );
  }

  addLink(name: string, target: string, earlierTarget: string | undefined): boolean {
    this.#checkRoom(name);
    if (target !== earlierTarget) this.#steps.push({ kind: "link", name, target });
    return target !== earlierTarget;
  }

  keepFile(name: string, attributes: Attributes): boolean {
    const differs = this.#differs(this.earlier(name), attributes);
    if (differs) this.#steps.push({ kind: "same", name, attributes });
    return differs;
  }

  /** Returns the function that takes its bytes. They wait under a number, so a host's names make nothing until the end. */
  addFile(name: string, size: number, attributes: Attributes): (bytes: Buffer) => void {
    this.#checkRoom(name);
    if (this.#stage === undefined) return ignore;
    if (size > 1024 * 1024) {
      const { bavail, bsize } = statfsSync(raw(dirname(this.#stage)));
      if (size > bavail * bsize) throw new CodedError("ENOSPC", "there is no room for it here");
    }
    const path = raw(`${this.#stage}.${this.#steps.length}`);
    this.#steps.push({ kind: "file", name, attributes });
    const append = (bytes: Buffer, flags = O_APPEND): void => {
      const fd = openSync(path, O_WRONLY | O_NOFOLLOW | flags, 0o600);
      try {
        writeFully(fd, bytes);
      } finally {
        closeSync(fd);
      }
    };
    append(Buffer.alloc(0), O_CREAT | O_EXCL);
    return append;
  }

  /** Forgets the file that was added last, which has turned out to be the same as before. */
  dropLastFile(): void {
    this.#steps.pop();
    rmSync(raw(`${this.#stage}.${this.#steps.length}`), { force: true });
  }

  /** A first copy is built aside and appears at once. Into an earlier one, each file is moved by itself. */
  commit(): void {
    const stage = this.#stage;
    if (stage === undefined) return;
    const root = this.#real.has(".") ? this.#path : stage;
    if (root === stage) mkdirSync(raw(stage), 0o700);
    const steps = [...this.#steps.entries()];
    // Links come last, and the times of directories after everything that would change them.
    for (const [number, step] of steps)
      if (step.kind !== "link") this.#place(step, `${root}/${step.name}`, `${stage}.${number}`);
    for (const [number, step] of steps) {
      if (step.kind !== "link") continue;
      symlinkSync(raw(step.target), raw(`${stage}.${number}`));
      renameSync(raw(`${stage}.${number}`), raw(`${root}/${step.name}`));
    }
    for (const [, step] of this.#preserve ? steps.reverse() : [])
      if (step.kind === "directory" && step.attributes)
        this.#setTime(`${root}/${step.name}`, step.attributes);
    if (root === stage) renameSync(raw(stage), raw(this.#path));
  }

  /** Removes what has not been moved into place, since the other hosts may need the room. */
  discard(): void {
    if (this.#stage === undefined) return;
    for (const [number, { kind }] of this.#steps.entries())
      if (kind === "file") rmSync(raw(`${this.#stage}.${number}`), { force: true });
  }

  #place({ kind, attributes }: Exclude<Step, { kind: "link" }>, path: string, staged: string): void {
    const earlier = lstatSync(raw(path), { throwIfNoEntry: false });
    if (kind === "directory") {
      if (earlier && !earlier.isDirectory()) unlinkSync(raw(path));
      if (!earlier?.isDirectory()) mkdirSync(raw(path), 0o700);
      if (!earlier?.isDirectory() || (this.#preserve && attributes))
        chmodSync(raw(path), (attributes?.mode ?? 0o755) | 0o700);
      return;
    }
    const { mode, seconds } = attributes as Attributes;
    const file = kind === "file" ? staged : path;
    chmodSync(raw(file), earlier?.isFile() && !this.#preserve ? earlier.mode & 0o777 : mode);
    if (this.#preserve) this.#setTime(file, { mode, seconds });
    if (kind === "file") renameSync(raw(staged), raw(path));
  }

  #setTime(path: string, { seconds }: Attributes): void {
    utimesSync(raw(path), seconds, seconds);
  }

  #differs(earlier: BigIntStats | undefined, attributes: Attributes | undefined): boolean {
    if (!this.#preserve || !earlier || !attributes) return false;
    return (
      (Number(earlier.mode) & 0o777) !== attributes.mode ||
      Math.abs(Number(earlier.mtimeMs) / 1000 - attributes.seconds) >= 1
    );
  }

  #checkRoom(name: string): void {
    if (this.earlier(name)?.isDirectory())
      throw invalid(`${shownPath(this.pathOf(name))} is in the way: it is a directory`);
  }
}
