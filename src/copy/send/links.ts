// The order in which links change, so that none is broken on the way.
import { basename } from "node:path/posix";
import { cached } from "../../base/async.js";
import { MISSING } from "../agent/protocol.js";
import { joinPath } from "../paths.js";
import { type Questions, UNASKED } from "./facts.js";
import type { Layout } from "./layout.js";
import type { Entry } from "./manifest.js";
import { follow, LOOP, type Look } from "./route.js";

/**
 * Takes the numbers of the links that change. New ones go first, since they can break nothing. Any other follows the
 * links that it will lead through, and if it can, goes before those that it leads through now.
 */
export function orderLinks(
  links: readonly number[],
  entries: readonly Entry[],
  layout: Layout,
  questions: Questions,
): number[] {
  const order = links.filter((number) => layout.factOf(number).kind === "missing");
  const replacing = new Set(links.filter((number) => layout.factOf(number).kind !== "missing"));
  if (replacing.size < 2 && [...replacing].every((number) => layout.factOf(number).kind === "link"))
    return [...order, ...replacing];

  const top = joinPath(layout.pathOf(0), "");
  const before: Look = (path) => {
    const number = layout.numberAt(path);
    if (number !== undefined) return layout.factOf(number);
    // What an old link leads to may be a dead mount, and the very reason for this copy.
    return path.startsWith(top) ? questions.look(path) : (questions.facts.paths.get(path) ?? UNASKED);
  };
  const after: Look = (path) => {
    const entry = entries[layout.numberAt(path) ?? -1];
    return entry ? { ...MISSING, kind: entry.kind, text: entry.target } : questions.look(path);
  };
  const routeOf = (number: number, look: Look): { passed: number[]; loops: boolean } => {
    const folder = { path: layout.folderOf(number).path, fact: UNASKED };
    const route = follow(folder, basename(layout.pathOf(number)), look);
    return {
      passed: layout.numbersOn(route).filter((other) => other !== number && replacing.has(other)),
      loops: route.end.fact === LOOP,
    };
  };

  const [needs, carries] = [new Map<number, number[]>(), new Map<number, number[]>()];
  for (const number of replacing) {
    const { passed, loops } = routeOf(number, after);
    if (loops && layout.factOf(number).kind === "file")
      layout.refuse(number, "there it is a file, and would become a link that leads in a circle");
    needs.set(number, passed);
    for (const other of routeOf(number, before).passed) cached(carries, other, () => []).push(number);
  }

  const waiting = new Set<number>();
  const visit = (number: number): void => {
    if (!replacing.delete(number)) return;
    waiting.add(number);
    for (const other of needs.get(number) ?? []) visit(other);
    for (const other of carries.get(number) ?? [])
      if (!needs.get(other)?.some((one) => waiting.has(one))) visit(other);
    waiting.delete(number);
    order.push(number);
  };
  // The deepest first, so that a release is whole before `current` leads to it.
  const depthOf = (number: number): number => layout.pathOf(number).split("/").length;
  for (const number of [...replacing].sort((a, b) => depthOf(b) - depthOf(a))) visit(number);
  return order;
}
