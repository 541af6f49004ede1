// From an expression to its hosts. fetch.ts makes the first pass; this is the second, which makes the names and
// applies the operators.
import { codeOf, explain, invalid } from "../../base/errors.js";
import { expandTerm, type Term } from "../expand.js";
import { type Host, parseHost } from "../host.js";
import { blame, distinct, type Fetched, type FetchedGroup, Fetcher, type Steps } from "./fetch.js";
import { HostSet, type Operand } from "./host-set.js";
import { checkRemoval, operate, warnOfOtherPorts } from "./operators.js";
import type { Group, Scope } from "./scope.js";
import type { Wildcard } from "./wildcard.js";

/** One evaluation may give many groups, and then works out each only once. */
export class Evaluation {
  /** The hosts that a person has named after a `!`. */
  readonly leftOut: Host[] = [];
  readonly #warn: (message: string) => void;
  readonly #slip: ((message: string) => void) | undefined;
  readonly #fetcher: Fetcher;

  constructor(warn: (message: string) => void, maxGroups?: number, slip?: (message: string) => void) {
    this.#slip = slip;
    this.#warn = warn;
    this.#fetcher = new Fetcher(warn, maxGroups);
  }

  /** The hosts of several expressions, one after the other. Each has its own operators. */
  async run(expressions: readonly string[], scope: Scope): Promise<HostSet> {
    const all: Steps[] = [];
    for (const text of expressions) all.push(await this.#fetcher.expression({ text, scope }));
    const set = new HostSet();
    for (const steps of all) {
      if (all.length === 1 || steps.every(([operator]) => operator === ","))
        await this.#apply(set, steps, true);
      else {
        const once = steps.some(([, { kind }]) => kind === "groups" || kind === "wildcard");
        set.add({ hosts: (await this.#apply(new HostSet(), steps, true)).hosts, once, origin: "" });
      }
    }
    return set;
  }

  async hostsOf(group: Group): Promise<readonly Host[]> {
    return this.#expand(await this.#fetcher.group(group));
  }

  /** The same, for a group that may be used to leave hosts out, and so must not lose any to a wildcard. */
  async checkedHostsOf(group: Group): Promise<readonly Host[]> {
    const fetched = await this.#fetcher.group(group);
    const hosts = await this.#expand(fetched);
    if (fetched.unmatched) throw fetched.unmatched;
    return hosts;
  }

  /** The same, for a group that a person has named. It may be empty only if its source or its operators make it so. */
  async hostsOfNamed(group: Group): Promise<readonly Host[]> {
    const hosts = await this.checkedHostsOf(group);
    if (hosts.length > 0) return hosts;
    const fetched = await this.#fetcher.group(group);
    if (isDeclared(fetched) || fetched.steps.some(([operator]) => operator !== ",")) return hosts;
    throw invalid(`${group.label} has no hosts`);
  }

  async #expand(fetched: FetchedGroup): Promise<readonly Host[]> {
    if (fetched.hosts) return fetched.hosts;
    const { group, steps } = fetched;
    fetched.hosts = distinct((await blame(group.label, this.#apply(new HostSet(), steps, false))).hosts);
    fetched.unmatched = findUnmatched(fetched);
    return fetched.hosts;
  }

  /** `top` is what a person typed, as against the text of a group. Only there do names from different sources meet. */
  async #apply(set: HostSet, steps: Steps, top: boolean): Promise<HostSet> {
    for (const [operator, fetched] of steps) {
      let operand: Operand;
      if (fetched.kind === "names") {
        const names = hostsOfTerms(fetched.terms);
        operand = { hosts: operator === "^" ? distinct(names) : names, once: false, origin: "" };
      } else operand = { ...(await this.#operandOf(fetched, set, top)), ...(top ? {} : { origin: "" }) };
      const before = set.size;
      operate(set, operator, operand);
      if (top && operator === "!") for (const host of operand.hosts) this.leftOut.push(host);
      if (top && operator === "!" && fetched.kind === "names")
        checkRemoval(operand.hosts, set.size < before, (host) => set.aliasOf(host), {
          warn: this.#warn,
          slip: this.#slip,
        });
    }
    if (top) warnOfOtherPorts(set.takeOnOtherPorts(), this.#warn);
    return set;
  }

  async #operandOf(
    fetched: Exclude<Fetched, { kind: "names" }>,
    left: HostSet,
    top: boolean,
  ): Promise<Operand> {
    if (fetched.kind === "file") return { hosts: fetched.hosts, once: false, origin: fetched.path };
    if (fetched.kind === "groups") {
      const union = new HostSet();
      for (const one of fetched.groups) {
        const hosts = await (top ? this.hostsOfNamed(one.group) : this.#expand(one));
        union.add({ hosts, once: true, origin: "" });
      }
      return { hosts: union.hosts, once: true, origin: fetched.groups[0]?.group.origin ?? "" };
    }
    const { wildcard, scope, known } = fetched;
    const hosts = wildcard.pick(known ? await this.#expand(known) : left.hosts);
    // Whether one in a group's text has to match depends on who asks for the group.
    if (hosts.length > 0 || scope.dialect === "site")
      return { hosts, once: true, origin: known?.group.origin ?? "" };
    if (known) throw wildcard.unmatched(`the hosts of ${known.group.origin}`);
    // It matches nothing on its left. If it matches none of the site's hosts either, it is a typo.
    if (!(await this.#isKnown(wildcard, scope))) throw wildcard.unmatched("the known hosts");
    return { hosts, once: true, origin: "" };
  }

  async #isKnown(wildcard: Wildcard, scope: Scope): Promise<boolean> {
    const known = await scope.known().catch((error) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    return known !== undefined && (await this.hostsOf(known)).some((host) => wildcard.matches(host));
  }
}

/** For a group that has been expanded. All hosts are what they are, whichever wildcards match. */
function findUnmatched({ group, steps }: FetchedGroup): Error | undefined {
  if (group.isAll) return undefined;
  for (const [, step] of steps) {
    const inner = step.kind === "groups" && step.groups.find(({ unmatched }) => unmatched);
    if (inner) return inner.unmatched;
    if (
      step.kind === "wildcard" &&
      step.known &&
      !step.known.hosts?.some((host) => step.wildcard.matches(host))
    )
      return explain(group.label, step.wildcard.unmatched(`the hosts of ${step.known.group.origin}`));
  }
  return undefined;
}

/** Its source gave its hosts as a list, or it is made only of such groups. */
function isDeclared({ group, steps }: FetchedGroup): boolean {
  if (!("text" in group.members)) return true;
  return (
    steps.length > 0 && steps.every(([, step]) => step.kind === "groups" && step.groups.every(isDeclared))
  );
}

function hostsOfTerms(terms: readonly (Term | string)[]): Host[] {
  const hosts: Host[] = [];
  for (const term of terms) {
    if (typeof term === "string") hosts.push(parseHost(term));
    else for (const name of expandTerm(term)) hosts.push(parseHost(name));
  }
  return hosts;
}
