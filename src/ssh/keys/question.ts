import { cached } from "../../base/async.js";
import { plural } from "../../base/text.js";
import { foldHostlist } from "../../hosts/fold.js";
import type { Prompt } from "../../process/seam.js";

interface Batch {
  /** Host names by fingerprint. */
  readonly names: Map<string, Set<string>>;
  readonly answer: Promise<boolean>;
}

function byNumber(a: string, b: string): number {
  return a.localeCompare(b, "en", { numeric: true });
}

/** Puts one question for all the hosts whose keys are not known. */
export class HostKeyQuestion {
  readonly #prompt: Prompt;
  readonly #gather: () => Promise<void>;
  readonly #answers = new Map<string, Promise<boolean>>();
  #batch: Batch | undefined;

  /** `gather` resolves when no more hosts are about to turn up. */
  constructor(prompt: Prompt, gather: () => Promise<void>) {
    this.#prompt = prompt;
    this.#gather = gather;
  }

  ask(name: string, fingerprint: string): Promise<boolean> {
    return cached(this.#answers, `${name} ${fingerprint}`, () => {
      if (!this.#batch) {
        const names = new Map<string, Set<string>>();
        this.#batch = { names, answer: this.#put(names) };
      }
      cached(this.#batch.names, fingerprint, () => new Set<string>()).add(name);
      return this.#batch.answer;
    });
  }

  async #put(names: Map<string, Set<string>>): Promise<boolean> {
    await this.#gather();
    this.#batch = undefined;
    const rows = [...names].map(([key, hosts]) => `  ${foldHostlist([...hosts].sort(byNumber))}  ${key}\n`);
    const count = [...names.values()].reduce((sum, hosts) => sum + hosts.size, 0);
    const question = `The host key of ${plural(count, "host")} is not known:\n${rows.sort(byNumber).join("")}`;
    const choice = `Trust and remember ${count === 1 ? "it" : "them"} (yes/no)? `;
    const answer = await this.#prompt(question + choice, { secret: false }).catch(() => "no");
    return /^y(es)?$/i.test(answer.trim());
  }
}
