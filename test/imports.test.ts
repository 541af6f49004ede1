import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { root } from "./support/harness.ts";

test("imports run one way, in the order that docs/architecture.md gives", () => {
  const order = [...readFileSync(`${root}docs/architecture.md`, "utf8").matchAll(/^\| `(\w+)` \|/gm)].map(
    (match) => match[1],
  );
  const levelOf = (path) => order.indexOf(path.split("/")[0]);
  const sources = readdirSync(`${root}src`, { recursive: true }).filter(
    (path) => path.endsWith(".ts") && path !== "index.ts",
  );
  const wrongWay = sources.flatMap((path) =>
    [...readFileSync(`${root}src/${path}`, "utf8").matchAll(/"(\.[^"]+\.js)"/g)]
      .map((match) => join(dirname(path), match[1]))
      .filter((target) => levelOf(path) < 0 || levelOf(target) > levelOf(path))
      .map((target) => `${path} uses ${target}`),
  );
  expect([sources.length > 0, wrongWay]).toEqual([true, []]);
});
