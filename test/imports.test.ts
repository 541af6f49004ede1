import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { root } from "./support/harness.ts";

/** For each source file, those that it imports in any way: for values, for types alone, or on first use. */
const imports = new Map(
  readdirSync(`${root}src`, { recursive: true })
    .filter((path) => path.endsWith(".ts") && path !== "index.ts")
    .map((path) => [
      path,
      [...readFileSync(`${root}src/${path}`, "utf8").matchAll(/"(\.[^"]+)\.js"/g)].map((match) =>
        join(dirname(path), `${match[1]}.ts`),
      ),
    ]),
);

test("imports run one way, in the order that docs/architecture.md gives", () => {
  const order = [...readFileSync(`${root}docs/architecture.md`, "utf8").matchAll(/^\| `(\w+)` \|/gm)].map(
    (match) => match[1],
  );
  const levelOf = (path) => order.indexOf(path.split("/")[0]);
  const wrongWay = [...imports].flatMap(([path, targets]) =>
    targets
      .filter((target) => levelOf(path) < 0 || levelOf(target) > levelOf(path))
      .map((target) => `${path} uses ${target}`),
  );
  expect([imports.size > 0, wrongWay]).toEqual([true, []]);
});

test("no file leads back to itself, even through types", () => {
  const isInCircle = (path) => {
    const reached = new Set(imports.get(path));
    for (const each of reached) for (const next of imports.get(each) ?? []) reached.add(next);
    return reached.has(path);
  };
  expect([...imports.keys()].filter(isInCircle)).toEqual([]);
});
