// Hosts that share one directory, as over NFS, and so race each other.
import { chmodSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { folderOf, requires, run, SSH, scratch } from "../support/harness.ts";
import { AGENTS, hostApart, treeOf } from "../support/trees.ts";

requires("root");

const NUMBERS = [1, 2, 3, 4, 5];
const numbered = (name, text) => Object.fromEntries(NUMBERS.map((at) => [`${name}${at}`, `${text}${at}`]));

describe.each(AGENTS)("in %s", (_name, [, ...helper]) => {
  const copy = (hosts, ...args) => run(["flux-copy", ...SSH, ...helper, "-w", hosts, ...args]);
  const fine = { code: 0, stderr: "" };

  test("the backup is the old file, also where there is no cmp", async () => {
    const host = await hostApart(
      "n[1-6]",
      "mount --bind /dev/null /usr/bin/cmp",
      folderOf(numbered("f", "old")),
    );
    expect(await copy(host.name, "--backup", `${folderOf(numbered("f", "newer"))}/.`, "/mnt/")).toMatchObject(
      fine,
    );
    expect(NUMBERS.map((at) => treeOf(host.mnt)[`f${at}~`])).toEqual(NUMBERS.map((at) => `644 old${at}`));
  });

  test.each([[[]], [["-p"]]])(
    "one does not close a read-only directory on another, with %j",
    async (options) => {
      const [source, target] = [
        folderOf({ ...numbered("a/", ""), ...numbered("b/", ""), ...numbered("c/", "") }, 0o755),
        `${scratch()}/t`,
      ];
      for (const name of ["a", "b", "c"]) chmodSync(`${source}/${name}`, 0o555);
      expect(await copy("plain@n[1-8]", ...options, source, target)).toMatchObject(fine);
      expect(treeOf(target)).toEqual(treeOf(source));
    },
  );

  test("files may become links", async () => {
    const [source, target] = [folderOf(numbered("new", "")), folderOf(numbered("old", ""))];
    for (const at of NUMBERS) symlinkSync(`new${at}`, `${source}/old${at}`);
    expect(await copy("n[1-8]", source, target)).toMatchObject(fine);
    expect(treeOf(target)).toEqual(treeOf(source));
  });
});
