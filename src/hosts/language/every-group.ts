// All the hosts of a ClusterShell source that does not say what all is: those of its groups.
import { parseExpression, type Step } from "./parse.js";
import { type Expression, type Scope, splitReference } from "./scope.js";

interface OwnGroups {
  /** The expression of each. */
  readonly table: ReadonlyMap<string, string>;
  readonly source: string;
  /** It is the default source, which `@:NAME` means. */
  readonly isDefault: boolean;
}

/** Its text is empty if no group has hosts. `scope` is that of the source's groups. */
export function everyGroup(own: OwnGroups, scope: Scope): Expression {
  const names = contributors(own);
  // By number, since a name may have an operator or brackets in it.
  const group: Scope["group"] = (at) => scope.group(`${own.source}:${names[Number(at)]}`);
  return { text: names.map((_, at) => `@${at}`).join(), scope: { ...scope, group } };
}

/** Without the groups that only choose among the hosts of others, which would add nothing or be a loop. */
function contributors(own: OwnGroups): string[] {
  const wild = new Map<string, Step[]>();
  for (const [name, text] of own.table)
    if (/[*?]/.test(text)) wild.set(name, usesAll(own, name, new Set()) ? [] : stepsOf(text));
  const isNew = ({ kind, text }: Step): boolean =>
    kind === "names" || (kind === "group" && ownName(own, text) === undefined);
  // A wildcard also matches the hosts that a wildcard has cut from a group, and no other group need have those.
  const cuts = [...wild.values()].some(
    (steps) =>
      brings(steps, isNew) &&
      steps.some(({ kind, operator }) => kind === "wildcard" && "!^".includes(operator)),
  );
  const counts = (step: Step): boolean => isNew(step) || (cuts && step.kind === "wildcard");
  return [...own.table].flatMap(([name, text]) => {
    const steps = wild.get(name);
    return (steps ? brings(steps, counts) : text) ? [name] : [];
  });
}

/** Whether such an operand adds hosts, and no `&` with a wildcard then keeps only those that are known anyway. */
function brings(steps: readonly Step[], counts: (step: Step) => boolean): boolean {
  const narrowed = steps.findLastIndex(({ kind, operator }) => kind === "wildcard" && operator === "&");
  return steps.slice(narrowed + 1).some((step) => ",^".includes(step.operator) && counts(step));
}

function usesAll(own: OwnGroups, name: string | undefined, seen: Set<string>): boolean {
  if (name === "*") return true;
  if (name === undefined || seen.has(name)) return false;
  seen.add(name);
  return stepsOf(own.table.get(name) ?? "").some(
    ({ kind, text }) => kind === "group" && usesAll(own, ownName(own, text), seen),
  );
}

/** Undefined for a group of another source. */
function ownName({ source, isDefault }: OwnGroups, reference: string): string | undefined {
  const [named, name] = splitReference(reference, source);
  return named === source || (named === "" && isDefault) ? name : undefined;
}

/** A group that cannot be read is an error only for whoever names it. */
function stepsOf(text: string): Step[] {
  try {
    return [...parseExpression(text)];
  } catch {
    return [];
  }
}
