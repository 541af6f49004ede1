import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { findCommand } from "../../src/prompt/syntax.ts";
import { file, fx, requires } from "../support/harness.ts";
import { cases } from "../support/sample.ts";
import { SHELLS, throughPrompt } from "./shells.ts";

const SIMPLE = [
  "echo one",
  'echo "$A ${B-unset} $# $?"',
  "A=$A.",
  "B='two\nlines'",
  "unset B",
  "set -- x y",
  "cd /usr; pwd",
  "cd ..; pwd",
  "echo a \\\n  b",
  "echo x |\n  tr x y",
  "false ||\n  echo else",
  "false && echo never",
  "! true",
  "(exit 3) || echo $?",
  "echo $(echo in\necho side) # 'comment",
  "cat <<END\n$A\nexit 1\n:quit\nfi\nEND",
  "cat <<-'END' | tr a b\n\t$a ) \\\n\tEND",
  ": <<'OFF'\necho off\nOFF",
  "cat <<A; cat <<B\nB\nA\nA\nB",
  "f",
  "trap 'echo bye' EXIT",
  "echo job & wait",
  "set +e",
];
const RISKY = [
  ...["set -e", "set -eu", "set -o errexit", "set -u", "set -ex"],
  ...["false", "false", 'echo "$NEVER"', "cd /nowhere || exit 1", "true && exit", ". /nowhere", "shift 9"],
  ...["echo ${NEVER?}", "fi", "echo a )", "a=(1 2)", "cat <(echo sub)", "[[ a = a ]]", "exec echo last"],
];

const { script } = fc.letrec((tie) => {
  const body = fc.array(tie("command"), { minLength: 1, maxLength: 3 }).map((all) => all.join("\n"));
  const block = (shape) => body.map(shape);
  return {
    command: fc.oneof(
      { maxDepth: 2 },
      { weight: 14, arbitrary: fc.constantFrom(...SIMPLE) },
      { weight: 2, arbitrary: fc.constantFrom(...RISKY) },
      block((text) => `if false; then\n${text}\nelse\necho not\nfi`),
      block((text) => `for i in 1 2\ndo\n${text}\n\n# done\ndone`),
      block((text) => `case a in\na)\n${text}\n;;\nesac`),
      block((text) => `f() {\n${text.replace(/^f$/gm, ":")}\n}`),
      block((text) => `(\n${text}\n)`),
    ),
    script: fc.array(tie("command"), { minLength: 6, maxLength: 12 }),
  };
});

describe.each(SHELLS)("in %s", (name, needs, hosts, shell) => {
  requires(...needs);

  test("seeded scripts do through the prompt what they do in the shell itself", { tags: "generated" }, () =>
    fc.assert(
      fc.asyncProperty(script, async (commands) => {
        const lines = ["A=a; f() { echo f; }", ...commands, "echo end"];
        const direct = hosts().filter((word) => word !== "--login");
        const [ours, own] = await Promise.all([
          throughPrompt([...hosts(), "-d/"], lines),
          fx([...direct, "-d/", "-n", shell, file(`${lines.join("\n")}\n`)]),
        ]);
        expect(ours.printed).toBe(own.stdout);
        // Ours is the largest status of all lines.
        if (own.code !== 0) expect(ours.code).not.toBe(0);
      }),
      { numRuns: cases(name === "dash" ? 12 : 5), endOnFailure: true },
    ),
  );

  test("an error in a subshell ends only that", async () => {
    const lines = ["A=a", "(A=b; : ${NEVER?}); echo rest", ": $(: ${NEVER?}) | : ${NEVER?} &", "echo $A"];
    expect((await throughPrompt(hosts(), lines)).printed).toBe("rest\na\n");
  });

  test("looking for a command's end runs nothing", async () => {
    const wrong = ["done", "a=(x (y))", "echo $(if)", "[[ a b ]]"];
    const results = await Promise.all(
      wrong.map((line) => throughPrompt(hosts(), ["if false; then", line, "echo BODY", "fi"])),
    );
    expect(results.map(({ printed }) => printed)).toEqual(["", "", "", ""]);
  });
});

test("the end of a long command is found with few questions", () =>
  fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 2000 }), fc.nat(2000), async (count, more) => {
      let asked = 0;
      const check = async (text) => ({
        kind: ++asked && text.split("\n").length < count ? "unfinished" : "whole",
      });
      const found = await findCommand([[{ check }]], Array(count + more).fill("x"), 0);
      expect([found.count, asked <= 2 * Math.log2(count) + 2]).toEqual([count, true]);
    }),
  ));

test("a long here-document arrives whole", { tags: "generated" }, async () => {
  const body = Array.from({ length: cases(20_000, 1000) }, (_, at) => `line ${at} '\\ %s`);
  const { printed } = await throughPrompt(["--test-size=1"], ["cat <<'END'", ...body, "END", "echo end"]);
  expect(printed === `${body.join("\n")}\nend\n`).toBe(true);
});
