import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { shrink } from "../../scripts/shrink.js";
import { PYTHONS } from "../../src/remote/greeting.ts";
import { file, read, requires, root } from "../support/harness.ts";

/** One from PATH may be a slow shim. */
const PYTHON = PYTHONS.find(existsSync) ?? "python3";

/** Prints a file's syntax tree as Python 3.6 would read it, without its docstrings and what only mypy reads. */
const TREE = `import ast, sys
tree = ast.parse(open(sys.argv[1]).read(), feature_version=(3, 6))
for node in ast.walk(tree):
    if isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef)) and ast.get_docstring(node):
        del node.body[0]
    if isinstance(node, (ast.FunctionDef, ast.arg)):
        node.returns = node.annotation = None
for at, node in enumerate(tree.body):
    if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING" and not node.orelse:
        del tree.body[at - 1:at + 1]
print(ast.dump(tree))`;

const sources = (ending) =>
  readdirSync(`${root}src`, { recursive: true }).filter((path) => path.endsWith(ending));

describe.each(sources(".py"))("%s", (name) => {
  const source = `${root}src/${name}`;
  requires("python3");
  test("is Python 3.6, and the same program once it has been shrunk", () => {
    const tree = (path) => execFileSync(PYTHON, ["-c", TREE, path], { encoding: "utf8" });
    expect(tree(file(shrink(source))) === tree(source)).toBe(true);
    expect(spawnSync(PYTHON, ["-c", TREE, file("(a := 1)")]).status).toBe(1);
  });
});

test("shell code is the same program once it has been shrunk", () => {
  // bash prints a function in a form of its own, and keeps only the spaces inside quotes.
  const printed = (code) =>
    execFileSync("bash", ["-c", `f() {\n${code}\n}; declare -f f`], { encoding: "utf8" }).replace(
      /\s+/g,
      " ",
    );
  const paths = sources(".sh");
  expect(paths.length).toBe(16);
  for (const path of paths)
    expect(printed(shrink(`${root}src/${path}`))).toBe(printed(read(`${root}src/${path}`)));
});

test("the bootstrap has nothing that csh or fish would read differently", () => {
  expect(shrink(`${root}src/remote/bootstrap.sh`)).not.toMatch(/[\n\\!']/);
});
