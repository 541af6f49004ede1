import { cached } from "../base/async.js";
import type { Differ } from "../base/diff.js";
import type { RankReport } from "../exec/report.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import { byFirstRank, formatRanks } from "../idset/ranks.js";
import type { StreamName } from "../process/seam.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import { type Content, OutputStore } from "./store.js";
import { verdictOf } from "./verdict.js";

const STREAMS = ["stdout", "stderr"] as const;
export const RULE = "-".repeat(15);

/** The ranks that printed the same on one stream, and ended alike. */
interface OutputGroup {
  readonly content: Content;
  readonly verdict: string | undefined;
  readonly ranks: IdSet;
}

type ByVerdict = Map<OutputGroup["verdict"], OutputGroup>;

/** Prints each distinct output once, at the end. Ranks that ended differently are never shown together. */
export class GatheredOutput implements Presenter {
  readonly #screen: Screen;
  readonly #inventory: Inventory;
  readonly #asDiffs: boolean;
  readonly #labelsRepeat: boolean;
  readonly #store = new OutputStore();
  readonly #started = new Set<number>();
  readonly #groups = {
    stdout: new Map<Content, ByVerdict>(),
    stderr: new Map<Content, ByVerdict>(),
  };
  #differ: Differ | undefined;

  constructor(screen: Screen, inventory: Inventory, asDiffs: boolean) {
    this.#screen = screen;
    this.#inventory = inventory;
    this.#asDiffs = asDiffs;
    this.#labelsRepeat = new Set(inventory.labels).size < inventory.size;
  }

  onStart(rank: number): void {
    this.#started.add(rank);
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): undefined {
    this.#store.append(rank, stream, chunk);
  }

  onEnd(report: RankReport): void {
    this.#classify(report.rank, verdictOf(report));
  }

  async finish(unfinished: readonly number[]): Promise<void> {
    for (const rank of unfinished) this.#classify(rank, "Did not finish");
    await this.showAll(this.#asDiffs);
  }

  readonly largestGroup = (): IdSet => this.#groupsOf("stdout")[0]?.ranks ?? new IdSet();

  async showAll(asDiffs: boolean): Promise<void> {
    for (const stream of STREAMS) {
      const groups = this.#groupsOf(stream);
      if (groups.every(({ content }) => content.length === 0)) continue;
      const [largest] = groups as [OutputGroup];
      for (const group of groups)
        await this.#show(
          stream,
          group,
          asDiffs && stream === "stdout" && group !== largest ? largest : undefined,
        );
    }
    this.#screen.endLine();
  }

  /** Frees the stored output. Nothing can be shown after this. */
  close(): void {
    this.#store.close();
  }

  #groupsOf(stream: StreamName): OutputGroup[] {
    return (
      [...this.#groups[stream].values()]
        .flatMap((byVerdict) => [...byVerdict.values()])
        // Silence on stdout is an answer, if others said something. On stderr it is the normal thing.
        .filter(({ content }) => stream === "stdout" || content.length > 0)
        .sort(byPrecedence)
    );
  }

  #classify(rank: number, verdict: string | undefined): void {
    if (!this.#started.delete(rank)) return;
    for (const stream of STREAMS) {
      const content = this.#store.take(rank, stream);
      const byVerdict = cached(this.#groups[stream], content, (): ByVerdict => new Map());
      cached(byVerdict, verdict, () => ({ content, verdict, ranks: new IdSet() })).ranks.add(rank);
    }
  }

  async #show(stream: StreamName, group: OutputGroup, against: OutputGroup | undefined): Promise<void> {
    const screen = this.#screen;
    const paint = screen.paint[stream];
    const which = (ranks: IdSet): string => (this.#labelsRepeat ? ` rank ${formatRanks(ranks)}` : "");
    const title = ({ ranks, verdict }: OutputGroup): string =>
      `${this.#inventory.foldSorted(ranks)} (${ranks.size})${which(ranks)}${verdict ? `: ${verdict}` : ""}`;
    const emit = (bytes: Buffer): Promise<void> | undefined => screen.write(stream, group, true, () => bytes);

    if (against && against.content !== group.content) {
      this.#differ ??= new (await import("../base/diff.js")).Differ();
      const side = (of: OutputGroup) => ({
        title: title(of),
        length: of.content.length,
        blocks: this.#store.read(of.content),
      });
      const diff = this.#differ.render(side(against), side(group), paint);
      if (diff) return emit(diff);
    }
    const same = against?.content === group.content;
    const remark =
      stream === "stderr"
        ? "stderr"
        : group.content.length === 0
          ? "no output"
          : same
            ? "same output"
            : against && "in full: no useful diff";
    const heading =
      paint(group.verdict ? "red" : "cyan", title(group)) + (remark ? paint("dim", ` [${remark}]`) : "");
    await screen.print(stream, [paint("dim", RULE), heading, paint("dim", RULE)].join("\n"));
    if (!same) for (const block of this.#store.read(group.content)) await emit(block);
  }
}

/** The largest first; then success before failure; then by rank. */
function byPrecedence(a: OutputGroup, b: OutputGroup): number {
  const failed = (group: OutputGroup): number => Number(group.verdict !== undefined);
  return b.ranks.size - a.ranks.size || failed(a) - failed(b) || byFirstRank(a.ranks, b.ranks);
}
