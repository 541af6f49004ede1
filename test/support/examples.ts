import { symlinkSync } from "node:fs";
import { expect } from "vitest";
import { folderOf, read, root, run } from "./harness.ts";

/** The code blocks of a page, each with its language and the heading above it. */
export function examplesIn(page) {
  let heading = "";
  return [...read(root + page).matchAll(/^#+ (.*)|^```(\w+)\n([\s\S]*?)^```/gm)].flatMap(
    ([, title, language, code]) => {
      heading = title ?? heading;
      return title ? [] : [{ heading, language, code }];
    },
  );
}

/** Compiles TypeScript strictly, against the built package, and gives the programs' paths. */
export async function compileExamples(sources) {
  const files = Object.fromEntries(sources.map((code, at) => [`${at}.ts`, code]));
  const folder = folderOf({ ...files, "package.json": '{ "type": "module" }', "node_modules/.keep": "" });
  symlinkSync(root, `${folder}/node_modules/flux-exec`);
  const flags = ["--strict", "--module", "nodenext", "--target", "es2022", "--skipLibCheck"];
  expect(
    await run([`${root}node_modules/.bin/tsc`, ...flags, ...Object.keys(files)], { cwd: folder }),
  ).toMatchObject({ code: 0, stdout: "" });
  return sources.map((_, at) => `${folder}/${at}.js`);
}
