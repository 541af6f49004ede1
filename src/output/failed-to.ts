import { accessSync, constants, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { explain, invalid } from "../base/errors.js";
import { type RankReport, rankCode } from "../exec/report.js";
import { hasVariableFolders, STANDS_ALONE } from "../hosts/formats/ansible/beside.js";
import { formatHostLine, type Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import type { Presenter } from "./presenter.js";

/** Writes the hosts that did not succeed as a hosts file. */
export class FailedHosts implements Presenter {
  readonly #path: string;
  /** Undefined for a pipe or a device, which is written to and not replaced. */
  readonly #file: { path: string; mode: number } | undefined;
  readonly #inventory: Inventory;
  readonly #failed = new IdSet();

  constructor(path: string, inventory: Inventory) {
    this.#path = path;
    this.#inventory = inventory;
    try {
      const stats = statSync(path, { throwIfNoEntry: false });
      if (stats?.isDirectory() || path.endsWith("/")) throw invalid("it is a folder");
      const replaceable = !stats || (stats.isFile() && !/^\/(dev|proc)\/(std|fd\/|self\/)/.test(path));
      if (replaceable) this.#file = { path: stats ? realpathSync(path) : path, mode: stats?.mode ?? 0o666 };
      if (stats) accessSync(path, constants.W_OK);
      if (this.#file) accessSync(dirname(this.#file.path), constants.W_OK);
    } catch (error) {
      throw explain(`--failed-to: cannot write ${path}`, error);
    }
  }

  onEnd(report: RankReport): void {
    if (rankCode(report) !== 0) this.#failed.add(report.rank);
  }

  finish(unfinished: readonly number[]): void {
    const ranks = this.#failed.union(IdSet.from(unfinished));
    const hosts = Array.from(ranks, (rank) => this.#inventory.hosts[rank] as Host);
    // Beside an inventory's variables, the retry would otherwise take the list for part of that inventory.
    const marked = hosts.length > 0 && this.#file && hasVariableFolders(this.#path);
    const text = [...(marked ? [STANDS_ALONE] : []), ...hosts.map(formatHostLine)]
      .map((line) => `${line}\n`)
      .join("");
    try {
      if (this.#file) replace(this.#file.path, text, this.#file.mode);
      else writeFileSync(this.#path, text, { flag: "a" });
    } catch (error) {
      throw explain(`--failed-to: cannot write ${this.#path}`, error);
    }
  }
}

/** The file may be the one that the run read, so a failure must leave it as it was. */
function replace(path: string, text: string, mode: number): void {
  const draft = `${path}.${crypto.randomUUID()}`;
  try {
    writeFileSync(draft, text, { flag: "wx", mode });
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}
