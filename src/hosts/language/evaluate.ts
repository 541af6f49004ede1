// From an expression to its hosts, in two passes. The first fetches every group and counts, and only the second
// makes names, so a loop or an excess is refused at once.
import { CodedError, codeOf, explain, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { checkHostCount, countNames, type Dialect, expandTerm, parseTerm, type Term } from "../expand.js";
import { formatHost, type Host, parseHost } from "../host.js";
import { checkSpelledOut, Tally } from "../tally.js";
import { HostSet, type Operand } from "./host-set.js";
import { operate, warnOfNearMiss } from "./operators.js";
import { isHostlist, type Operator, parseExpression, type Step } from "./parse.js";
import { Wildcard } from "./wildcard.js";

const MAX_DEPTH = 100;
const MAX_GROUPS = 10_000;

export interface Group {
  /** Such as `@rack1 of genders`. It is the same whenever the group is, since a loop is told by it. */
  readonly label: string;
  /** The source that it comes from. */
  readonly origin: string;
  readonly members: readonly Host[] | Expression;
}

export interface Expression {
  readonly text: string;
  readonly scope: Scope;
}

/** Where the names in an expression are looked up. */
export interface Scope {
  readonly dialect: Dialect;
  /** `reference` is what follows the `@`. Throws if there is no such group. */
  group(reference: string): Promise<Group>;
  /** The hosts among which a wildcard matches. */
  known(): Promise<Group>;
  /** Only what a person types may name a file. */
  file?(path: string): Promise<readonly Host[]>;
}

/** An operand whose groups and files have been fetched. */
type Fetched =
  /** A run of names under `,` or `!` is one operand, which is much quicker. A string has no brackets. */
  | { readonly kind: "names"; readonly terms: (Term | string)[] }
  | { readonly kind: "file"; readonly hosts: readonly Host[]; readonly path: string }
  | { readonly kind: "groups"; readonly groups: readonly FetchedGroup[] }
  /** Without `known`, it only picks from what is on its left. */
  | { readonly kind: "wildcard"; readonly wildcard: Wildcard; readonly scope: Scope; known?: FetchedGroup };

type Steps = (readonly [Operator, Fetched])[];

interface FetchedGroup {
  readonly group: Group;
  readonly steps: Steps;
  hosts?: readonly Host[];
}

/** One evaluation may give many groups, and then works out each only once. */
export class Evaluation {
  readonly #warn: (message: string) => void;
  readonly #tally = new Tally();
  readonly #fetched = new Map<string, FetchedGroup>();
  readonly #maxGroups: number;
  /** How many typed names there are before the first operator that could take any away. */
  #leading: number | undefined = 0;

  constructor(warn: (message: string) => void, maxGroups = MAX_GROUPS) {
    this.#warn = warn;
    this.#maxGroups = maxGroups;
  }

  /** The hosts of several expressions, one after the other. Each has its own operators. */
  async run(expressions: readonly string[], scope: Scope): Promise<HostSet> {
    const all: Steps[] = [];
    for (const text of expressions) all.push(await this.#fetch({ text, scope }, []));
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
    return this.#expand(await this.#fetchGroup(group, []));
  }

  /** The same, for a group that a person has named. */
  async hostsOfNamed(group: Group): Promise<readonly Host[]> {
    return this.#expandNamed(await this.#fetchGroup(group, []));
  }

  /** A group that is only other groups, all of them empty, has given nothing. */
  async #expandNamed(fetched: FetchedGroup): Promise<readonly Host[]> {
    const { group, steps } = fetched;
    const hosts = await this.#expand(fetched);
    if (hosts.length === 0 && "text" in group.members && steps.every(([operator]) => operator === ","))
      throw invalid(`${group.label} has no hosts`);
    return hosts;
  }

  /** `path` is the groups that led here. */
  async #fetch({ text, scope }: Expression, path: readonly string[]): Promise<Steps> {
    if (path.length === 0) checkSpelledOut(text, false);
    if (/^[\w.,-]*$/.test(text) && isHostlist(text)) {
      const terms = text.split(",").filter(Boolean);
      this.#tally.mention(terms.length);
      this.#countTyped(terms.length, path);
      return [[",", { kind: "names", terms }]];
    }
    const steps: Steps = [];
    for (const step of parseExpression(text)) {
      const { operator } = step;
      if (operator !== ",") this.#leading = undefined;
      if (step.kind !== "names") {
        steps.push([operator, await this.#fetchOperand(step, scope, path)]);
        continue;
      }
      const term = parseTerm(step.text, scope.dialect, this.#warn);
      this.#countTyped(countNames(term), path);
      this.#tally.add(term);
      const [before, last] = steps.at(-1) ?? [];
      if (last?.kind === "names" && before === operator && ",!".includes(operator)) last.terms.push(term);
      else steps.push([operator, { kind: "names", terms: [term] }]);
    }
    return steps;
  }

  #countTyped(count: number, path: readonly string[]): void {
    if (path.length > 0 || this.#leading === undefined) return;
    this.#leading += count;
    checkHostCount(this.#leading);
  }

  async #fetchOperand(
    { operator, kind, text }: Step,
    scope: Scope,
    path: readonly string[],
  ): Promise<Fetched> {
    if (kind === "file") {
      if (!scope.file) throw invalid(`${quoted(`^${text}`)}: a group cannot name a file`);
      const hosts = await scope.file(text);
      this.#tally.mention(hosts.length);
      return { kind, hosts, path: text };
    }
    if (kind === "wildcard") {
      const wildcard = new Wildcard(text, scope.dialect);
      if (operator === "!" || operator === "&") return { kind, wildcard, scope };
      return { kind, wildcard, scope, known: await this.#fetchGroup(await scope.known(), path) };
    }
    const groups: FetchedGroup[] = [];
    for (const reference of expandGroupNames(text, scope.dialect))
      groups.push(await this.#fetchGroup(await scope.group(reference), path));
    return { kind: "groups", groups };
  }

  async #fetchGroup(group: Group, path: readonly string[]): Promise<FetchedGroup> {
    const { label, members } = group;
    if (path.includes(label)) {
      const loop = [...path.slice(path.indexOf(label)), label];
      throw new CodedError("ELOOP", `groups go round in a loop: ${loop.join(" has ")}`);
    }
    if (path.length > MAX_DEPTH) throw new CodedError("ELOOP", `${path[0]}: its groups nest without end`);
    let fetched = this.#fetched.get(label);
    if (fetched) return fetched;
    if (this.#fetched.size >= this.#maxGroups) throw tooManyGroups();
    if ("text" in members)
      fetched = { group, steps: await blame(label, this.#fetch(members, [...path, label])) };
    else fetched = { group, steps: [], hosts: distinct(members) };
    this.#fetched.set(label, fetched);
    return fetched;
  }

  async #expand(fetched: FetchedGroup): Promise<readonly Host[]> {
    const { group, steps } = fetched;
    fetched.hosts ??= distinct((await blame(group.label, this.#apply(new HostSet(), steps, false))).hosts);
    return fetched.hosts;
  }

  /** Only at the `top` do names from different sources meet. */
  async #apply(set: HostSet, steps: Steps, top: boolean): Promise<HostSet> {
    for (const [operator, fetched] of steps) {
      let operand: Operand;
      if (fetched.kind === "names") {
        const names = hostsOfTerms(fetched.terms);
        operand = { hosts: operator === "^" ? distinct(names) : names, once: false, origin: "" };
        if (top && operator === "!") warnOfNearMiss(names, (host) => set.aliasOf(host), this.#warn);
      } else operand = { ...(await this.#operandOf(fetched, set, top)), ...(top ? {} : { origin: "" }) };
      operate(set, operator, operand);
    }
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
      for (const group of fetched.groups)
        union.add({
          hosts: await (top ? this.#expandNamed(group) : this.#expand(group)),
          once: true,
          origin: "",
        });
      return { hosts: union.hosts, once: true, origin: fetched.groups[0]?.group.origin ?? "" };
    }
    const { wildcard, scope, known } = fetched;
    const hosts = wildcard.pick(known ? await this.#expand(known) : left.hosts);
    if (hosts.length > 0) return { hosts, once: true, origin: known?.group.origin ?? "" };
    if (known) throw wildcard.unmatched(`the hosts of ${known.group.origin}`);
    // It takes nothing from the left. That is fine if it matches elsewhere, and otherwise a slip.
    const elsewhere = scope.dialect === "site" || (await this.#isKnown(wildcard, scope));
    if (!elsewhere) throw wildcard.unmatched("the known hosts");
    return { hosts, once: true, origin: "" };
  }

  async #isKnown(wildcard: Wildcard, scope: Scope): Promise<boolean> {
    const known = await scope.known().catch((error) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    return known !== undefined && (await this.hostsOf(known)).some((host) => wildcard.matches(host));
  }
}

/** `rack[1-3]` is three groups. */
export function expandGroupNames(text: string, dialect: Dialect): string[] {
  if (!text.includes("[")) return [text];
  const term = parseTerm(text, dialect);
  if (countNames(term) > MAX_GROUPS) throw tooManyGroups();
  return expandTerm(term);
}

function tooManyGroups(): CodedError {
  return new CodedError("E2BIG", "more groups than the limit of 10,000");
}

function hostsOfTerms(terms: readonly (Term | string)[]): Host[] {
  const hosts: Host[] = [];
  for (const term of terms) {
    if (typeof term === "string") hosts.push(parseHost(term));
    else for (const name of expandTerm(term)) hosts.push(parseHost(name));
  }
  return hosts;
}

function distinct(hosts: readonly Host[]): Host[] {
  const seen = new Set<string>();
  return hosts.filter((host) => seen.size < seen.add(formatHost(host)).size);
}

/** An error that already names the group in which it lies. */
class GroupError extends CodedError {}

function blame<T>(label: string, work: Promise<T>): Promise<T> {
  return work.catch((error) => {
    if (error instanceof GroupError || codeOf(error) === "ELOOP") throw error;
    const { code, message } = explain(label, error);
    throw new GroupError(code, message);
  });
}
