import { cached } from "../../base/async.js";
import type { CopyChange } from "../../copy/changes.js";
import type { Inventory } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";
import { byFirstRank } from "../../idset/ranks.js";
import type { Paint } from "../../output/colour.js";
import { RULE } from "../../output/gather.js";
import type { Screen } from "../../output/screen.js";

/** Shows each distinct change once, under the hosts that have it. */
export class CopyDiff {
  readonly #ranks = new Map<CopyChange, IdSet>();

  add(rank: number, changes: readonly CopyChange[]): void {
    for (const change of changes) cached(this.#ranks, change, () => new IdSet()).add(rank);
  }

  async show(screen: Screen, inventory: Inventory): Promise<void> {
    const groups = new Map<string, { ranks: IdSet; changes: CopyChange[] }>();
    for (const [change, ranks] of this.#ranks)
      cached(groups, String(ranks), () => ({ ranks, changes: [] })).changes.push(change);
    const paint = screen.paint.stdout;
    const sorted = [...groups.values()].sort(
      (a, b) => b.ranks.size - a.ranks.size || byFirstRank(a.ranks, b.ranks),
    );
    for (const { ranks, changes } of sorted) {
      const title = paint("cyan", `${inventory.foldSorted(ranks)} (${ranks.size})`);
      await screen.print("stdout", [paint("dim", RULE), title, paint("dim", RULE)].join("\n"));
      for (const { text } of changes.sort((a, b) => Number(a.path > b.path) - Number(a.path < b.path)))
        await screen.print("stdout", screen.isTerminal("stdout") ? forTerminal(text, paint) : text);
    }
  }
}

/** A host's file must not be able to redraw the preview, and a change of line ends has to show. */
function forTerminal(text: string, paint: Paint): string {
  const spelled = (character: string): string =>
    `<${(character.charCodeAt(0) & 0xff).toString(16).padStart(2, "0")}>`;
  const lines = text.replace(/(?![\n\t])[\p{Cc}\udc80-\udc9f]/gu, spelled).split("\n");
  const styles = { "@": "cyan", "-": "red", "+": "green" } as const;
  return lines
    .map((line, at) => {
      const style = at < 2 ? "bold" : styles[line[0] as keyof typeof styles];
      return style ? paint(style, line) : line;
    })
    .join("\n");
}
