// The first pass over an expression. It fetches every group and file, and counts names without making any, so a loop
// or too many hosts are refused at once.
import { CodedError, codeOf, explain, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { checkHostCount, countNames, type Dialect, expandTerm, parseTerm, type Term } from "../expand.js";
import { formatHost, type Host } from "../host.js";
import { checkSpelledOut, Tally } from "../tally.js";
import { isHostlist, type Operator, parseExpression, type Step } from "./parse.js";
import { type Expression, type Group, type Scope, withoutWildcards } from "./scope.js";
import { Wildcard } from "./wildcard.js";

const MAX_DEPTH = 100;
const MAX_GROUPS = 10_000;

/** An operand whose groups and files have been fetched. */
export type Fetched =
  /** A run of names under `,` or `!` is one operand, which is much quicker. A term with no brackets may be a string. */
  | { readonly kind: "names"; readonly terms: (Term | string)[] }
  | { readonly kind: "file"; readonly hosts: readonly Host[]; readonly path: string }
  | { readonly kind: "groups"; readonly groups: readonly FetchedGroup[] }
  /** Without `known`, it only picks from what is on its left. */
  | { readonly kind: "wildcard"; readonly wildcard: Wildcard; readonly scope: Scope; known?: FetchedGroup };

export type Steps = (readonly [Operator, Fetched])[];

export interface FetchedGroup {
  readonly group: Group;
  readonly steps: Steps;
  /** Set once its steps have been applied, or at once if its source gave hosts. */
  hosts?: readonly Host[];
  /** The error for a wildcard that added nobody, here or in a group within. */
  unmatched?: Error | undefined;
}

/** It fetches each group once, and its limits are for all that it is asked for together. */
export class Fetcher {
  readonly #warn: (message: string) => void;
  readonly #tally = new Tally();
  readonly #fetched = new Map<string, FetchedGroup>();
  readonly #maxGroups: number;
  /** How many names have been typed. Undefined from the first operator that could take any away. */
  #leading: number | undefined = 0;

  constructor(warn: (message: string) => void, maxGroups = MAX_GROUPS) {
    this.#warn = warn;
    this.#maxGroups = maxGroups;
  }

  /** `path` has the labels of the groups that led here, and is empty for what a person typed. */
  async expression({ text, scope }: Expression, path: readonly string[] = []): Promise<Steps> {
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
      if (step.kind === "wildcard" && scope.skipsWildcards && operator !== "&") continue;
      if (step.kind !== "names") {
        steps.push([operator, await this.#operand(step, scope, path)]);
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

  async #operand({ operator, kind, text }: Step, scope: Scope, path: readonly string[]): Promise<Fetched> {
    if (kind === "file") {
      if (!scope.file) throw invalid(`${quoted(`^${text}`)}: a group cannot name a file`);
      const hosts = await scope.file(text);
      this.#tally.mention(hosts.length);
      return { kind, hosts, path: text };
    }
    if (kind === "wildcard") {
      const wildcard = new Wildcard(text, scope.dialect);
      if (operator === "!" || operator === "&") return { kind, wildcard, scope };
      const known = await scope.known();
      const among = scope.dialect === "site" ? withoutWildcards(known) : known;
      return { kind, wildcard, scope, known: await this.group(among, path) };
    }
    const groups: FetchedGroup[] = [];
    for (const group of await findGroups(text, scope.dialect, (reference) => scope.group(reference)))
      groups.push(await this.group(group, path));
    return { kind: "groups", groups };
  }

  async group(group: Group, path: readonly string[] = []): Promise<FetchedGroup> {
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
      fetched = { group, steps: await blame(label, this.expression(members, [...path, label])) };
    else fetched = { group, steps: [], hosts: distinct(members) };
    this.#fetched.set(label, fetched);
    return fetched;
  }
}

/** `rack[1-3]` is three groups. Failing that, it is one whose name has brackets, as an attribute of genders may. */
export async function findGroups<T>(
  text: string,
  dialect: Dialect,
  find: (reference: string) => Promise<T>,
): Promise<T[]> {
  if (!text.includes("[")) return [await find(text)];
  try {
    const groups: T[] = [];
    for (const reference of expandGroupNames(text, dialect)) groups.push(await find(reference));
    return groups;
  } catch (error) {
    if (codeOf(error) === "E2BIG") throw error;
    return [await find(text).catch(() => Promise.reject(error))];
  }
}

function expandGroupNames(text: string, dialect: Dialect): string[] {
  const term = parseTerm(text, dialect);
  if (countNames(term) > MAX_GROUPS) throw tooManyGroups();
  return expandTerm(term);
}

function tooManyGroups(): CodedError {
  return new CodedError("E2BIG", "more groups than the limit of 10,000");
}

export function distinct(hosts: readonly Host[]): Host[] {
  const seen = new Set<string>();
  return hosts.filter((host) => seen.size < seen.add(formatHost(host)).size);
}

/** An error that already names the group in which it lies. */
class GroupError extends CodedError {}

/** Puts the label of the innermost group before an error in `work`. */
export function blame<T>(label: string, work: Promise<T>): Promise<T> {
  return work.catch((error) => {
    if (error instanceof GroupError || codeOf(error) === "ELOOP") throw error;
    const { code, message } = explain(label, error);
    throw new GroupError(code, message);
  });
}
