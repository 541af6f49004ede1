import type { Copy } from "../../copy/copy.js";
import type { RankReport } from "../../exec/report.js";
import type { Presenter } from "../../output/presenter.js";
import type { Voice } from "../voice.js";

const STATUSES = [
  ["changed", "yellow"],
  ["unchanged", "green"],
  ["failed", "red"],
] as const;

/** A line of JSON for each rank as it ends, or at the end a line for each status. */
export class CopyResults implements Presenter {
  readonly #copy: Copy;
  readonly #voice: Voice;
  readonly #json: boolean;
  readonly #ranks = { changed: [] as number[], unchanged: [] as number[], failed: [] as number[] };

  constructor(copy: Copy, voice: Voice, json: boolean) {
    this.#copy = copy;
    this.#voice = voice;
    this.#json = json;
  }

  onEnd(report: RankReport): void {
    const result = this.#copy.resultOf(report);
    const { rank, host, status, changes, bytes, error } = result;
    this.#ranks[status].push(rank);
    this.#voice.note(`rank ${rank} (${host}): ${error ?? `${status}, ${changes} changes, ${bytes} bytes`}`);
    if (this.#json) void this.#voice.screen.print("stdout", JSON.stringify(result));
  }

  finish(unfinished: readonly number[]): void {
    const { screen, quiet } = this.#voice;
    for (const [status, colour] of this.#json || quiet ? [] : STATUSES) {
      const ranks = this.#ranks[status].concat(status === "failed" ? unfinished : []).sort((a, b) => a - b);
      const hosts = this.#copy.plan.instance.inventory.foldSorted(ranks);
      if (hosts)
        void screen.print(
          "stdout",
          `${screen.paint.stdout(colour, `${status}:`)} ${hosts} (${ranks.length})`,
        );
    }
  }
}
