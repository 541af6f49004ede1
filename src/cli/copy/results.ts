import type { Copy } from "../../copy/copy.js";
import { shownPath } from "../../copy/paths.js";
import type { RankReport } from "../../exec/report.js";
import type { Presenter } from "../../output/presenter.js";
import type { Logger } from "../logger.js";
import type { CopyArguments } from "../options/flux-copy.js";
import { CopyDiff } from "./diff.js";

const STATUSES = [
  ["changed", "yellow"],
  ["unchanged", "green"],
  ["failed", "red"],
] as const;

/** A line of JSON for each rank as it ends, or at the end the diff and a line for each status. */
export class CopyResults implements Presenter {
  readonly #copy: Copy;
  readonly #logger: Logger;
  readonly #args: CopyArguments;
  readonly #ranks = { changed: [] as number[], unchanged: [] as number[], failed: [] as number[] };
  readonly #late: number[] = [];
  readonly #diff = new CopyDiff();

  constructor(copy: Copy, logger: Logger, args: CopyArguments) {
    this.#copy = copy;
    this.#logger = logger;
    this.#args = args;
  }

  onEnd(report: RankReport): void {
    const { result, changes: described } = this.#copy.finish(report);
    const { rank, host, status, changes, bytes, error, diff } = result;
    this.#ranks[status].push(rank);
    if (report.timedOut) this.#late.push(rank);
    for (const { text, path } of this.#logger.verbose ? described : [])
      this.#logger.note(
        `rank ${rank} (${host}): ${status === "failed" ? "perhaps " : ""}${text.includes("\n") ? `contents ${shownPath(path)}` : text}`,
      );
    this.#logger.note(`rank ${rank} (${host}): ${error ?? `${status}, ${changes} changes, ${bytes} bytes`}`);
    if (this.#args.json) void this.#logger.screen.print("stdout", JSON.stringify(result));
    else if (diff) this.#diff.add(rank, diff);
  }

  async finish(unfinished: readonly number[]): Promise<void> {
    const [{ screen, quiet }, { inventory }] = [this.#logger, this.#copy.plan.instance];
    await this.#diff.show(screen, inventory);
    this.#copy.giveWarnings();
    if (this.#late.length > 0)
      this.#logger.error(
        `${inventory.foldSorted(this.#late)}: timed out; each file is either as it was, or whole`,
      );
    for (const [status, colour] of this.#args.json || quiet ? [] : STATUSES) {
      const ranks = this.#ranks[status].concat(status === "failed" ? unfinished : []).sort((a, b) => a - b);
      const hosts = inventory.foldSorted(ranks);
      // Scripts read the other word.
      const word =
        status === "changed" && this.#args.dryRun && screen.isTerminal("stdout") ? "would change" : status;
      if (hosts)
        void screen.print("stdout", `${screen.paint.stdout(colour, `${word}:`)} ${hosts} (${ranks.length})`);
    }
  }
}
