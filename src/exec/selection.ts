// The host language in -r and -x, where it chooses among ranks that already exist.
import { cached } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { expandTerm, parseTerm } from "../hosts/expand.js";
import { formatHost, type Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import { Evaluation, expandGroupNames, nearMiss } from "../hosts/language/evaluate.js";
import { parseExpression, type Step } from "../hosts/language/parse.js";
import { Wildcard } from "../hosts/language/wildcard.js";
import { HostIndex } from "../hosts/match.js";
import { Tally } from "../hosts/tally.js";
import { IdSet } from "../idset/idset.js";
import { checkUnshadowed, Site, type SiteOptions } from "../site/site.js";
import { NoGroup } from "../site/source.js";

/** What a selection comes to. */
export interface Named {
  /** Among the candidates. Numbers that lie beyond them stay in. */
  readonly positions: IdSet;
  /** Names that the instance does not have, and those that it has outside the job. */
  readonly unknown: string[];
  readonly outside: string[];
}

/** An operand: ranks of the instance, numbers as typed, and names that count as a mistake unless they are taken out. */
interface Part {
  readonly ranks?: IdSet;
  readonly numbers?: IdSet;
  readonly strays?: readonly string[];
}

const METHODS = {
  ",": "unionInPlace",
  "!": "differenceInPlace",
  "&": "intersectionInPlace",
  "^": "symmetricDifferenceInPlace",
} as const;

export class SelectionReader {
  readonly #inventory: Inventory;
  readonly #options: SiteOptions;
  readonly #job: readonly number[] | undefined;
  readonly #inJob: IdSet | undefined;
  readonly #index: HostIndex;
  readonly #evaluation: Evaluation;
  readonly #site: Site;

  constructor(inventory: Inventory, options: SiteOptions, job: readonly number[] | undefined) {
    this.#inventory = inventory;
    this.#options = options;
    this.#job = job;
    this.#inJob = job && IdSet.from(job);
    this.#index = new HostIndex(inventory.hosts);
    this.#evaluation = new Evaluation(options.warn);
    // Only a hosts file gives a group `all`. Where the hosts come from one, no other hosts file has a say.
    const fromFile = inventory.groups.has("all");
    const fileFormat = fromFile ? undefined : options.hostfileFormat;
    this.#site = new Site({
      ...options,
      hostfile: fromFile ? false : undefined,
      hostfileFormat: undefined,
      fileFormat,
    });
  }

  async read(text: string, purpose: "choose" | "exclude"): Promise<Named> {
    const steps = [...parseExpression(text)];
    const tally = new Tally();
    for (const { kind, text: term } of steps)
      if (kind === "names" && !this.#isMeantAsIdset(term)) tally.add(parseTerm(term, "typed"));
    const [positions, strays] = [new IdSet(), new IdSet()];
    const strayIds = new Map<string, number>();
    for (const step of steps) {
      const part = await this.#readPart(step, purpose);
      positions[METHODS[step.operator]](part.numbers ?? this.#positionsOf(part.ranks ?? new IdSet()));
      const ids = IdSet.from(part.strays?.map((name) => cached(strayIds, name, () => strayIds.size)) ?? []);
      // A name on the right of an operator need not exist.
      strays[METHODS[step.operator === "^" ? "!" : step.operator]](ids);
    }
    const left = [...strayIds].filter(([, id]) => strays.has(id)).map(([name]) => name);
    const exists = (name: string): boolean => this.#inventory.ranksOf(name).length > 0;
    return { positions, unknown: left.filter((name) => !exists(name)), outside: left.filter(exists) };
  }

  async #readPart({ kind, text, operator }: Step, purpose: "choose" | "exclude"): Promise<Part> {
    const code = purpose === "choose" ? "EHOSTUNREACH" : "EINVAL";
    const sparing = (purpose === "exclude") !== (operator === "!");
    const { hosts, size } = this.#inventory;
    if (kind === "group") {
      const ranks = new IdSet();
      for (const name of expandGroupNames(text, "typed"))
        ranks.unionInPlace(await this.#readGroup(name, code, sparing));
      return { ranks };
    }
    if (kind === "wildcard") {
      const wildcard = new Wildcard(text, "typed");
      const agrees = (field: "user" | "port", host: Host): boolean =>
        !wildcard[field] || wildcard[field] === host[field];
      const ranks = IdSet.from(
        hosts.flatMap((host, rank) =>
          wildcard.matches(host) && agrees("user", host) && agrees("port", host) ? [rank] : [],
        ),
      );
      if (ranks.isEmpty()) throw wildcard.unmatched("the host list", code);
      return { ranks };
    }
    if (kind === "file") {
      const listed = await this.#site.file(text);
      // A list of hosts to spare may well be that of a larger site.
      const missing =
        purpose === "choose" ? listed.filter((host) => this.#index.find(host).length === 0) : [];
      return { ranks: this.#index.findAll(listed, { sparing }), strays: missing.map(formatHost) };
    }
    if (text === "all") return { ranks: new IdSet({ size, full: true }) };
    if (this.#isMeantAsIdset(text)) return { numbers: readNumbers(text) };
    return this.#readNames(
      expandTerm(parseTerm(text, "typed", this.#options.warn)),
      operator === "!" && purpose === "choose",
    );
  }

  #readNames(names: readonly string[], spares: boolean): Part {
    const ranksOf = (name: string): readonly number[] => this.#inventory.ranksOf(name);
    const strays = names.filter((name) => !ranksOf(name).some((rank) => this.#inJob?.has(rank) ?? true));
    for (const name of spares ? strays.slice(0, 1000) : []) {
      const alias = this.#inventory.hosts[this.#index.aliases({ name })[0] ?? -1];
      if (alias && alias.name !== name) {
        this.#options.warn(nearMiss(name, alias));
        break;
      }
    }
    return { ranks: IdSet.from(names.flatMap(ranksOf)), strays };
  }

  /** A group of the site is cut down to the hosts that the instance has. */
  async #readGroup(name: string, code: string, sparing: boolean): Promise<IdSet> {
    const { groups, groupNames, size } = this.#inventory;
    const own =
      groups.get(name) ?? (name === "all" || name === "*" ? new IdSet({ size, full: true }) : undefined);
    if (own) {
      this.#options.note(`@${name}: found in the hosts file`);
      return own;
    }
    const ofSite = this.#site.group(name);
    const ofFile = groups.get(`^${name}`);
    if (ofFile) return checkUnshadowed(name, ofSite).then(() => ofFile);
    const group = await ofSite.catch((error) => {
      if (!(error instanceof NoGroup)) throw error;
      const known =
        groupNames.length > 0 ? `\n  the groups are ${groupNames.sort().slice(0, 20).join(", ")}` : "";
      throw new CodedError(code, error.message + known);
    });
    return this.#index.findAll(await this.#evaluation.hostsOfNamed(group), { sparing });
  }

  #positionsOf(ranks: IdSet): IdSet {
    return this.#job ? IdSet.from(this.#job.flatMap((rank, at) => (ranks.has(rank) ? [at] : []))) : ranks;
  }

  /** `4.2` and `1e3` are mistyped idsets, but `10.0.0.1` and `3com` are hosts. */
  #isMeantAsIdset(term: string): boolean {
    if (!/^[\d\s.[\],+/-]+$|^\d+e\d+$|^0x/.test(term) || /[.].*[.].*[.]|:/.test(term)) return false;
    return this.#inventory.ranksOf(term).length === 0;
  }
}

function readNumbers(text: string): IdSet {
  if (!text.includes("/")) return IdSet.decode(text);
  return IdSet.from(expandTerm(parseTerm(text.startsWith("[") ? text : `[${text}]`, "site")).map(Number));
}
