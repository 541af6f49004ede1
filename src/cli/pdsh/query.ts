import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import type { Inventory } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";

const METHODS = new Map<string | undefined, "union" | "intersection" | "difference">([
  ["||", "union"],
  ["&&", "intersection"],
  ["--", "difference"],
]);

/** The ranks of a genders file that a query finds. Its operators have one precedence, and apply from left to right. */
export function queryGenders(genders: Inventory, query: string): IdSet {
  const tokens = query.split(/(\|\||&&|--|[~()])|\s+/).filter(Boolean);
  const all = new IdSet({ size: genders.size, full: true });
  const refuse = (): never => {
    throw invalid(`${quoted(query)} is not a genders query`);
  };
  const readOperand = (): IdSet => {
    const token = tokens.shift() ?? refuse();
    if (token === "~") return all.difference(readOperand());
    if (token === "(") {
      const inner = readChain();
      return tokens.shift() === ")" ? inner : refuse();
    }
    if (/^--$|[)|&]/.test(token)) refuse();
    return genders.groups.get(token) ?? new IdSet();
  };
  const readChain = (): IdSet => {
    let ranks = readOperand();
    while (tokens.length > 0 && tokens[0] !== ")")
      ranks = ranks[METHODS.get(tokens.shift()) ?? refuse()](readOperand());
    return ranks;
  };
  const ranks = readChain();
  return tokens.length > 0 ? refuse() : ranks;
}
