import { expect, test } from "vitest";
import { compileExamples, examplesIn } from "../support/examples.ts";
import { read, root, run, scratch } from "../support/harness.ts";

test("the examples compile, and print what their comments say", async () => {
  const examples = ["README.md", "docs/library.md"]
    .flatMap(examplesIn)
    .filter(({ language }) => /^[jt]s$/.test(language));
  const programs = await compileExamples(examples.map(({ code }) => code));
  expect(programs.length).toBeGreaterThan(4);
  for (const [at, program] of programs.entries()) {
    const promised = [...examples[at].code.matchAll(/\/\/ prints: (.*)/g)].map((match) => match[1]);
    const { code, stdout, stderr } = await run(["node", program], { cwd: scratch() });
    expect([code, stderr, promised.length > 0]).toEqual([0, "", true]);
    expect(stdout.split("\n")).toEqual(expect.arrayContaining(promised));
  }
});

test("the docs name everything that is exported", () => {
  const names = [...read(`${root}src/index.ts`).matchAll(/(\w+)\s*(?=[,}])/g)].map((match) => match[1]);
  expect(names.filter((name) => !new RegExp(`\\b${name}\\b`).test(read(`${root}docs/library.md`)))).toEqual(
    [],
  );
});
