// Where a fetch keeps one host's files until all of them have arrived. A host is not trusted with the launcher's
// disk: every name has been checked to be a single one, and nothing is read or written through a link.
import {
  type BigIntStats,
  chmodSync,
  closeSync,
  constants,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  renameSync,
  rmSync,
  statfsSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { ignore } from "../base/async.js";
import { decodeBytes } from "../base/bytes.js";
import { CodedError, explain, invalid } from "../base/errors.js";
import { removeAtExit } from "../base/janitor.js";
import { writeFully } from "../base/spool.js";
import { raw } from "./local-file.js";
import { shownPath } from "./orders.js";
import { Undo } from "./undo.js";

const { O_WRONLY, O_CREAT, O_EXCL, O_APPEND, O_NOFOLLOW } = constants;

/** The folder in DIR that holds all hosts' unfinished files. It goes when we do, however that happens. */
export class StagingArea {
  readonly path: string;
  readonly #callOff: () => void;

  constructor(folder: string, name: string) {
    this.path = `${resolve(folder)}/${name}`;
    try {
      mkdirSync(raw(folder), { recursive: true });
      mkdirSync(raw(this.path), 0o700);
    } catch (error) {
      throw explain(`cannot write in ${shownPath(folder)}`, error);
    }
    this.#callOff = removeAtExit(this.path);
  }

  close(): void {
    rmSync(raw(this.path), { recursive: true, force: true });
    this.#callOff();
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

  addLink(name: string, target: string): boolean {
    this.#checkRoom(name);
    const earlierTarget =
      this.earlier(name)?.isSymbolicLink() && decodeBytes(readlinkSync(raw(this.pathOf(name)), "buffer"));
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

  /** A first copy is built aside and appears at once. Into an earlier one each file is moved by itself, and all go back if one fails. */
  commit(): void {
    const stage = this.#stage;
    if (stage === undefined) return;
    const root = this.#real.has(".") ? this.#path : stage;
    if (root === stage) mkdirSync(raw(stage), 0o700);
    const undo = new Undo(`${stage}.old.`);
    const steps = [...this.#steps.entries()];
    let name = "";
    try {
      // Links come last, and the times of directories after everything that would change them.
      for (const links of [false, true]) {
        for (const [number, step] of steps.filter(([, { kind }]) => (kind === "link") === links)) {
          name = step.name;
          this.#place(step, `${root}/${name}`, `${stage}.${number}`, undo);
        }
      }
      for (const [, step] of this.#preserve ? steps.reverse() : []) {
        name = step.name;
        if (step.kind === "directory" && step.attributes) this.#setTime(`${root}/${name}`, step.attributes);
      }
    } catch (error) {
      // Beside the staging area, which is about to go.
      const keptAs = `${dirname(stage)}.${basename(stage)}.old.`;
      const rest = undo.takeBack(keptAs)
        ? ""
        : `, nor put back all of the earlier copy (see ${shownPath(keptAs)}*)`;
      throw explain(`cannot write ${shownPath(this.pathOf(name))}${rest}`, error);
    }
    undo.forget();
    if (root === stage) renameSync(raw(stage), raw(this.#path));
  }

  /** Removes what has not been moved into place, since the other hosts may need the room. */
  discard(): void {
    if (this.#stage === undefined) return;
    for (const [number, { kind }] of this.#steps.entries())
      if (kind === "file") rmSync(raw(`${this.#stage}.${number}`), { force: true });
  }

  #place(step: Step, path: string, staged: string, undo: Undo): void {
    const earlier = lstatSync(raw(path), { throwIfNoEntry: false });
    const stays = earlier && (step.kind === "same" || (step.kind === "directory" && earlier.isDirectory()));
    if (!stays) undo.beforeReplacing(path, earlier);
    else if (this.#preserve) undo.beforeAdjusting(path, earlier);
    if (step.kind === "directory") {
      if (!stays) {
        if (earlier?.isFile()) rmSync(raw(path), { force: true });
        mkdirSync(raw(path), 0o700);
      }
      if (!stays || (this.#preserve && step.attributes))
        chmodSync(raw(path), (step.attributes?.mode ?? 0o755) | 0o700);
      return;
    }
    if (step.kind === "link") symlinkSync(raw(step.target), raw(staged));
    else {
      const [attributes, file] = [step.attributes as Attributes, stays ? path : staged];
      chmodSync(raw(file), earlier?.isFile() && !this.#preserve ? earlier.mode & 0o777 : attributes.mode);
      if (this.#preserve) this.#setTime(file, attributes);
    }
    if (!stays) renameSync(raw(staged), raw(path));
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
      throw invalid(
        `${shownPath(this.pathOf(name))} is a directory from an earlier fetch, and no longer one on the host; remove it`,
      );
  }
}
