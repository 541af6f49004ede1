import type { LimitFunction } from "p-limit";
import { decodeBytes } from "../base/bytes.js";
import { explain, invalid } from "../base/errors.js";
import { IdSet } from "../idset/idset.js";
import { type Agent, AgentGone, badAnswer, PIECE_BYTES } from "./agent.js";
import { type Followed, findAlias } from "./aliases.js";
import type { RecentPieces } from "./local-file.js";
import type { Entry, Manifest } from "./manifest.js";
import { joinPath, shownPath } from "./orders.js";
import type { Direction, Score } from "./transfer.js";

/** About what one entry's order takes. */
const ORDER_BYTES = 150;

export interface SendOptions {
  readonly dryRun: boolean;
  /** Each host has a megabyte or two under way, so only some may be sent much at once. */
  readonly turns: LimitFunction;
  readonly pieces: RecentPieces;
  onBytes(count: number): void;
}

/** Lists everything to one host, and then sends the files that it wants. */
export class Sending implements Direction {
  readonly #entries: readonly Entry[];
  readonly #listing: Manifest["listing"];
  readonly #score: Score;
  readonly #options: SendOptions;
  readonly #wanted = new IdSet();
  readonly #changed = new IdSet();
  readonly #followed: Followed[] = [];
  /** The single file is going into a directory. */
  #inside = false;

  constructor({ entries, listing, bytes }: Manifest, score: Score, options: SendOptions) {
    this.#entries = entries;
    this.#listing = listing;
    this.#score = score;
    this.#options = options;
    score.expectedBytes = options.dryRun ? 0 : bytes;
  }

  async talk(agent: Agent, kind: "python" | "sh"): Promise<void> {
    await this.#inTurn(this.#entries.length * ORDER_BYTES, () =>
      this.#exchange(agent, async () => {
        for (const orders of this.#listing) await agent.send(orders);
      }),
    );
    const alias = findAlias(this.#entries, this.#followed);
    if (alias) {
      const [link, other] = [shownPath(alias.link.path), shownPath(alias.other.path)];
      throw invalid(`${link}: there it is a link to the same as ${other}, which this copy also writes`);
    }
    const files = Array.from(this.#wanted, (number) => this.#entries[number] as Entry);
    if (!this.#options.dryRun && files.length > 0) {
      const bytes = files.reduce((sum, { size }) => sum + size, 0);
      this.#score.expectedBytes = bytes;
      await this.#inTurn(bytes + files.length * ORDER_BYTES, () =>
        kind === "sh" ? this.#putInStep(agent, files) : this.#putAll(agent, files),
      );
    } else this.#score.expectedBytes = 0;
    // A host with no tool for sums is sent files that it has. That moves their directories' times, and putting those back is no change.
    const sentInVain = this.#wanted.size < files.length;
    const counted = sentInVain ? this.#changed.copy() : this.#changed;
    // Those inside come first, since closing a directory may shut us out of it.
    const closing = this.#entries
      .filter(({ closes }, number) => closes === "always" || (closes && this.#changed.has(number)))
      .reverse();
    if (closing.length > 0)
      await this.#exchange(agent, async () => {
        for (const { words } of closing) await agent.send(`close ${words}`);
      });
    this.#score.changes = counted.union(this.#wanted).size;
  }

  #inTurn(bytes: number, work: () => Promise<void>): Promise<void> {
    return bytes > PIECE_BYTES ? this.#options.turns(work) : work();
  }

  #putAll(agent: Agent, files: readonly Entry[]): Promise<void> {
    return this.#exchange(agent, async () => {
      for (const file of files) {
        const busy = this.#put(agent, file);
        if (busy) await busy;
      }
    });
  }

  async #putInStep(agent: Agent, files: readonly Entry[]): Promise<void> {
    for (const file of files) await this.#exchange(agent, async () => this.#put(agent, file), "got");
  }

  #put(agent: Agent, { words, size, contents }: Entry): Promise<void> | undefined {
    if (contents && !Buffer.isBuffer(contents)) return this.#putFromDisk(agent, words, size, contents);
    this.#count(size);
    return agent.send(`put ${words}`, contents);
  }

  async #putFromDisk(
    agent: Agent,
    words: string,
    size: number,
    { path, version }: { path: string; version: string },
  ): Promise<void> {
    await agent.send(`put ${words}`);
    for (let position = 0; position < size; position += PIECE_BYTES) {
      let piece: Buffer;
      try {
        piece = this.#options.pieces.read(path, version, position, Math.min(PIECE_BYTES, size - position));
      } catch (error) {
        throw explain(`cannot read ${shownPath(path)}`, error);
      }
      await agent.send(piece);
      this.#count(piece.length);
    }
  }

  #count(bytes: number): void {
    this.#score.bytes += bytes;
    this.#options.onBytes(bytes);
  }

  /** Reads answers while `speak` sends orders, or each side could wait for the other. */
  async #exchange(agent: Agent, speak: () => Promise<void>, last = "flushed"): Promise<void> {
    const speaking = speak().then(async () => {
      if (last === "flushed") await agent.send("flush\n");
      await agent.flush();
    });
    // If the agent has gone, its last answers say at which path.
    await Promise.all([
      speaking.catch((error) => (error instanceof AgentGone ? undefined : Promise.reject(error))),
      this.#listen(agent, last),
    ]);
  }

  async #listen(agent: Agent, last: string): Promise<void> {
    for (let answer = await agent.answer(); answer !== last; answer = await agent.answer()) {
      if (answer === "gone") throw new AgentGone();
      const space = answer.indexOf(" ");
      const [word, number] = [answer.slice(0, space), Number(answer.slice(space + 1))];
      const entry = this.#entries[number];
      if (!entry) throw badAnswer("an answer about nothing that was sent");
      if (word === "want" && entry.kind === "file") this.#wanted.add(number);
      else if (word === "changed") this.#changed.add(number);
      else if (word === "same") this.#wanted.delete(number);
      else if (word === "inside") this.#inside = true;
      else if (word === "behind" && this.#followed.length < 4 * this.#entries.length)
        this.#followed.push({ entry, folder: await readPath(agent), target: await readPath(agent) });
      else if (word === "failed")
        this.#score.subject = shownPath(
          this.#inside && entry.name ? joinPath(entry.path, entry.name) : entry.path,
        );
      else throw badAnswer("an answer that makes no sense");
    }
  }
}

async function readPath(agent: Agent): Promise<string> {
  return decodeBytes(Buffer.from(await agent.answer(), "latin1"));
}
