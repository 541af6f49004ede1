import type { Inventory } from "../../hosts/inventory.js";
import { GatheredOutput } from "../../output/gather.js";
import { JsonOutput } from "../../output/json.js";
import { LiveOutput } from "../../output/live.js";
import type { Presenter } from "../../output/presenter.js";
import type { Screen } from "../../output/screen.js";
import type { ExecArguments } from "../options/flux-exec.js";

/** Chooses how each line's output is shown, and keeps the last, for `:diff`. */
export class Displays {
  readonly #inventory: Inventory;
  readonly #screen: Screen;
  readonly #asJson: boolean;
  #asDiffs: boolean;
  #last: GatheredOutput | undefined;

  constructor(args: ExecArguments, inventory: Inventory, screen: Screen) {
    this.#inventory = inventory;
    this.#screen = screen;
    this.#asJson = args.json ?? false;
    this.#asDiffs = args.diff ?? false;
  }

  forLine(hosts: number, asDiffs: boolean): Presenter {
    const [screen, inventory] = [this.#screen, this.#inventory];
    this.#last?.close();
    this.#last = undefined;
    if (this.#asJson) return new JsonOutput(screen, (rank) => inventory.label(rank));
    if (hosts === 1 && screen.isTerminal("stdout"))
      return endingItsLine(new LiveOutput(screen, 1, undefined), screen);
    this.#last = new GatheredOutput(screen, inventory, asDiffs || this.#asDiffs);
    return this.#last;
  }

  /** For the `exit` that the prompt itself gives. That is no line of the user's, so only output makes it show. */
  forLeaving(): Presenter {
    const display = this.forLine(this.#inventory.size, false);
    const heard = new Set<number>();
    return {
      onOutput: (rank, stream, chunk) => {
        if (!heard.has(rank)) display.onStart?.(rank, { pid: 0, cwdMissing: false });
        heard.add(rank);
        return display.onOutput?.(rank, stream, chunk);
      },
      onEnd: (report) => heard.has(report.rank) && display.onEnd?.(report),
      finish: (unfinished) => display.finish?.(unfinished.filter((rank) => heard.has(rank))),
    };
  }

  toggleDiffs(): boolean {
    this.#asDiffs = !this.#asDiffs;
    return this.#asDiffs;
  }

  async showLastAsDiffs(): Promise<void> {
    await this.#last?.showAll(true);
  }
}

/** The prompt's editor would wipe out an unfinished line. */
function endingItsLine(live: LiveOutput, screen: Screen): Presenter {
  return {
    onOutput: (rank, stream, chunk) => live.onOutput(rank, stream, chunk),
    onEnd: (report) => live.onEnd(report),
    finish: (unfinished) => live.finish(unfinished).then(() => screen.endLine()),
  };
}
