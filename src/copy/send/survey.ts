// Puts the planner's questions to a host.
import { cached } from "../../base/async.js";
import type { Agent } from "../agent/agent.js";
import { Check } from "../agent/check.js";
import { asText, asWord, badAnswer, type Fact, MISSING, parseFact } from "../agent/protocol.js";
import { receiveFile } from "../agent/read.js";
import type { Questions, User } from "./facts.js";
import type { Entry, Manifest } from "./manifest.js";
import type { Source } from "./source.js";

const PATHS_A_LINE = 500;

/** What the hosts of one copy have in common, so that it is worked out once and stored once. */
export class Surveyor {
  readonly #listings = new WeakMap<readonly Entry[], Buffer[]>();
  readonly #facts = new Map<string, Fact>();

  /** One round trip. The answers go into `questions.facts`. */
  async ask(
    agent: Agent,
    manifest: Manifest,
    entries: readonly Entry[],
    questions: Questions,
  ): Promise<void> {
    const { paths, users, groups, same, probes, backups, pathOf, facts } = questions;
    const listings = questions.entries ? manifest.flatMap((tree) => this.#listingOf(tree)) : [];
    const orders = function* (): Iterable<Buffer | string> {
      yield* looks([...paths, ...backups.map((number) => `${pathOf(number)}~`)]);
      for (const name of users) yield `user ${asWord(name)}\n`;
      for (const name of groups) yield `group ${asWord(name)}\n`;
      for (const number of probes) yield `probe ${asWord(pathOf(number))}\n`;
      yield* listings;
      // A host with no tool for sums sends the file to be summed here.
      for (const number of same) yield `${facts.host.sums ? "sum" : "read"} ${asWord(pathOf(number))}\n`;
    };
    await agent.ask(orders(), async () => {
      for (const path of paths) facts.paths.set(path, parseFact(await agent.answer()));
      for (const number of backups) facts.backups[number] = this.#parse(await agent.answer(), entries);
      for (const name of users) facts.users.set(name, parseUser(await agent.answer()));
      for (const name of groups) facts.groups.set(name, parseGroup(await agent.answer()));
      for (const number of probes) facts.probes[number] = agent.poll() ?? (await agent.answer());
      if (questions.entries) {
        facts.entries.push(MISSING);
        while (facts.entries.length < entries.length)
          for (const answer of await agent.answers(entries.length - facts.entries.length))
            facts.entries.push(this.#parse(answer, entries));
      }
      for (const number of same) {
        const ours = await ((entries[number] as Entry).source as Source).sum();
        facts.same[number] =
          ours === (facts.host.sums ? (agent.poll() ?? (await agent.answer())) : await sumHere(agent));
      }
    });
  }

  #listingOf(tree: readonly Entry[]): Buffer[] {
    return cached(this.#listings, tree, () => {
      const paths = tree.filter(({ parent }) => parent).map(({ path }) => path);
      return [...looks(paths)].map((line) => Buffer.from(line, "latin1"));
    });
  }

  /** Hosts mostly answer alike. */
  #parse(answer: string, entries: readonly Entry[]): Fact {
    let fact = this.#facts.get(answer);
    if (!fact) {
      if (this.#facts.size > 2 * entries.length + 1000) this.#facts.clear();
      fact = parseFact(answer);
      this.#facts.set(answer, fact);
    }
    return fact;
  }
}

function* looks(paths: readonly string[]): Iterable<string> {
  for (let at = 0; at < paths.length; at += PATHS_A_LINE)
    yield `look ${paths
      .slice(at, at + PATHS_A_LINE)
      .map(asWord)
      .join(" ")}\n`;
}

function parseUser(answer: string): User | null {
  const [, uid, gid, home] = /^(\d+) (\d+) (.*)$/s.exec(answer) ?? [];
  if (home === undefined && answer !== "") throw badAnswer();
  return home === undefined ? null : { uid: Number(uid), gid: Number(gid), home: asText(home) };
}

function parseGroup(answer: string): number | null {
  if (!/^\d*$/.test(answer)) throw badAnswer();
  return answer === "" ? null : Number(answer);
}

/** Empty for a file with holes, which is then taken to differ. */
async function sumHere(agent: Agent): Promise<string> {
  const check = new Check("sha");
  let length = 0;
  const { size } = await receiveFile(agent, "none", () => (bytes) => {
    check.update(bytes);
    length += bytes.length;
  });
  return length === size ? check.text() : "";
}
