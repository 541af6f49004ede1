import { lstatSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Undo } from "../../src/copy/fetch/undo.ts";
import { folderOf, read } from "../support/harness.ts";

test("a file that cannot be put back is kept, and the others go back", () => {
  const folder = folderOf({ "stage/new": "new", a: "old a", b: "old b" });
  const undo = new Undo(`${folder}/stage/old.`);
  for (const name of ["a", "b"]) undo.beforeReplacing(`${folder}/${name}`, lstatSync(`${folder}/${name}`));
  renameSync(`${folder}/stage/new`, `${folder}/a`);
  rmSync(`${folder}/b`);
  mkdirSync(`${folder}/b`);
  writeFileSync(`${folder}/b/in the way`, "");
  expect(undo.takeBack(`${folder}/kept.`)).toBe(false);
  undo.forget();
  expect([read(`${folder}/a`), read(`${folder}/kept.1`)]).toEqual(["old a", "old b"]);
});
