// The host language in -r and -x, where it chooses among ranks that already exist.
import { CodedError } from "../../base/errors.js";
import { expandTerm, parseTerm } from "../../hosts/expand.js";
import { formatHost, type Host } from "../../hosts/host.js";
import { type Inventory, positionsIn } from "../../hosts/inventory.js";
import { Evaluation } from "../../hosts/language/evaluate.js";
import { findGroups } from "../../hosts/language/fetch.js";
import { checkRemoval, operate, warnOfOtherPorts } from "../../hosts/language/operators.js";
import { parseExpression, type Step } from "../../hosts/language/parse.js";
import { Wildcard } from "../../hosts/language/wildcard.js";
import { HostIndex, type Search } from "../../hosts/match.js";
import { Tally } from "../../hosts/tally.js";
import { IdSet } from "../../idset/idset.js";
import { checkUnshadowed, Site, type SiteOptions } from "../../site/site.js";
import { NoGroup } from "../../site/source.js";
import { type RankOperand, RankSet } from "./rank-set.js";

/** Whether a selection is that of -r or of -x. */
export type Purpose = "choose" | "exclude";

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

  async read(text: string, purpose: Purpose): Promise<RankSet> {
    const steps = [...parseExpression(text)];
    const tally = new Tally();
    for (const { kind, text: term } of steps)
      if (kind === "names" && !this.#isMeantAsIdset(term)) tally.add(parseTerm(term, "typed"));
    const set = new RankSet();
    const [excluded, onOtherPorts] = [new IdSet(), new IdSet()];
    for (const step of steps) {
      // A `!` within -x puts hosts back in.
      const excluding = (purpose === "exclude") !== (step.operator === "!");
      const operand = await this.#readOperand(step, purpose, set, { excluding, onOtherPorts });
      if (excluding && operand.ranks) excluded.unionInPlace(operand.ranks);
      operate(set, step.operator, operand);
    }
    const missed = Array.from(
      onOtherPorts.differenceInPlace(excluded),
      (rank) => this.#inventory.hosts[rank] as Host,
    );
    warnOfOtherPorts(missed, this.#options.warn);
    return set;
  }

  async #readOperand(
    { kind, text, operator }: Step,
    purpose: Purpose,
    left: RankSet,
    search: Search,
  ): Promise<RankOperand> {
    const code = purpose === "choose" ? "EHOSTUNREACH" : "EINVAL";
    const { hosts, size } = this.#inventory;
    if (kind === "group") {
      const ranks = new IdSet();
      for (const members of await findGroups(text, "typed", (name) => this.#readGroup(name, code, search)))
        ranks.unionInPlace(members);
      return this.#operandOf(ranks);
    }
    if (kind === "wildcard") {
      const wildcard = new Wildcard(text, "typed");
      const ranks = IdSet.from(hosts.flatMap((host, rank) => (wildcard.matchesLogin(host) ? [rank] : [])));
      if (ranks.isEmpty()) throw wildcard.unmatched("the host list", code);
      return this.#operandOf(ranks);
    }
    if (kind === "file") {
      const listed = await this.#site.file(text);
      // A list of hosts to leave out may well be that of a larger site.
      const missing =
        purpose === "choose" ? listed.filter((host) => this.#index.findAll([host]).isEmpty()) : [];
      return {
        ...this.#operandOf(this.#index.findAll(listed, search)),
        unknown: missing.map(formatHost),
      };
    }
    if (text === "all") return this.#operandOf(new IdSet({ size, full: true }));
    if (this.#isMeantAsIdset(text)) return { positions: readNumbers(text) };
    const names = expandTerm(parseTerm(text, "typed", this.#options.warn));
    const operand = this.#readNames(names, search);
    if (operator === "!" && purpose === "choose") {
      const missed = new Set([...operand.unknown, ...operand.outside.keys()]);
      const anyRemoved =
        !left.positions.intersection(operand.positions).isEmpty() ||
        [...left.unknown, ...left.outside.keys()].some((name) => missed.has(name));
      const aliasOf = (host: Host): Host | undefined => {
        const alias = missed.has(host.name) ? this.#index.aliasOf(host) : undefined;
        return alias?.name === host.name ? undefined : alias;
      };
      checkRemoval(
        names.map((name) => ({ name })),
        anyRemoved,
        aliasOf,
        this.#options,
      );
    }
    return operand;
  }

  #readNames(names: readonly string[], search: Search): Required<RankOperand> {
    const ranksOf = (name: string): readonly number[] => [
      ...this.#inventory.ranksOf(name),
      ...(search.excluding ? this.#index.havingAltname(name, search) : []),
    ];
    const unknown: string[] = [];
    const outside = new Map<string, readonly number[]>();
    for (const name of names) {
      const ranks = ranksOf(name);
      if (ranks.length === 0) unknown.push(name);
      else if (!ranks.some((rank) => this.#inJob?.has(rank) ?? true)) outside.set(name, ranks);
    }
    return { ...this.#operandOf(IdSet.from(names.flatMap(ranksOf))), unknown, outside };
  }

  /** A group of the site is cut down to the hosts that the instance has. */
  async #readGroup(name: string, code: string, search: Search): Promise<IdSet> {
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
    return this.#index.findAll(await this.#evaluation.hostsOfNamed(group), search);
  }

  #operandOf(ranks: IdSet): { ranks: IdSet; positions: IdSet } {
    return { ranks, positions: this.#job ? positionsIn(this.#job, ranks) : ranks };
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
