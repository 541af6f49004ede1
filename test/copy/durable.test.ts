// A reset of the host cannot be had here, so these watch the system calls on which its outcome depends.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { folderOf, read, requires, run, scratch } from "../support/harness.ts";
import { AGENTS } from "../support/trees.ts";

requires("strace");

/** Nothing needs syncing in memory, where the other tests work. */
function onDisk() {
  const folder = mkdtempSync("/var/tmp/fx-");
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** The syncs and renames of a copy, in order. A sync of a whole file system has no path. */
async function traced(args) {
  const log = `${scratch()}/log`;
  const flags = [
    "-fqq",
    "-y",
    "-z",
    "-s4096",
    "--seccomp-bpf",
    "-e",
    "trace=fsync,syncfs,/^rename",
    "-o",
    log,
  ];
  expect(await run(["strace", ...flags, "flux-copy", ...args])).toMatchObject({ code: 0, stderr: "" });
  return read(log)
    .split("\n")
    .flatMap((line) => {
      // Another process's line may cut this one in two, after its arguments.
      const [, call, words = ""] = /^\d+ +(\w+)\((.*)(?:\)| <unfinished)/.exec(line) ?? [];
      if (call === "syncfs" || call === "fsync")
        return { synced: call === "fsync" ? /<(.*)>/.exec(words)[1] : "all" };
      const [from, to] = [...words.matchAll(/(?:<([^>]*)>, )?"([^"]*)"/g)].map(([, at = "/", name]) =>
        resolve(at, name),
      );
      return to && !to.includes(".cache") ? { from, to } : [];
    });
}

const syncs = (calls, path) => calls.some(({ synced }) => synced === "all" || synced === path);

function expectSurrounded(calls, names) {
  for (const name of names) {
    const at = calls.findIndex(({ to }) => to === name);
    expect([
      name,
      at >= 0 && syncs(calls.slice(0, at), calls[at].from),
      syncs(calls.slice(at), dirname(name)),
    ]).toEqual([name, true, true]);
  }
}

describe.each(AGENTS)("in %s", (_name, agent) => {
  const files = (count) =>
    Object.fromEntries(Array.from({ length: count }, (_, at) => [`d${at % 2}/f${at}`, "new"]));

  test.each([3, 40])(
    "each of %i files is synced before its rename, and its directory after",
    async (count) => {
      const [source, target] = [folderOf(files(count)), onDisk()];
      mkdirSync(`${target}/d0`);
      writeFileSync(`${target}/d0/f0`, "old");
      const calls = await traced([...agent, source, target]);
      expectSurrounded(
        calls,
        Object.keys(files(count)).map((name) => `${target}/${name}`),
      );
      expect([syncs(calls, target), calls.filter(({ synced }) => synced).length < 20]).toEqual([true, true]);
    },
  );

  test("a file is on the disk under its new name before a link takes its old one", async () => {
    const [source, target] = [folderOf({ new: "text" }), onDisk()];
    symlinkSync("new", `${source}/old`);
    writeFileSync(`${target}/old`, "text");
    const calls = await traced([...agent, source, target]);
    const at = calls.findIndex(({ to }) => to === `${target}/old`);
    expectSurrounded(calls.slice(0, at), [`${target}/new`]);
    expect(syncs(calls.slice(at), target)).toBe(true);
  });

  test("a file that is the same, but has only just been written, is synced too", async () => {
    const target = onDisk();
    writeFileSync(`${target}/f`, "text");
    const calls = await traced([...agent, folderOf({ f: "text" }), target]);
    expect([syncs(calls, `${target}/f`), syncs(calls, target)]).toEqual([true, true]);
  });
});

test.each([2, 40])("a fetch of %i files syncs them too", async (count) => {
  const names = Array.from({ length: count }, (_, at) => `f${at}`);
  const [source, back] = [folderOf(Object.fromEntries(names.map((name) => [name, "one"]))), onDisk()];
  const args = ["--test-size=1", "--fetch", `${source}/*`, back];
  const first = await traced(args);
  const { to: own } = first.findLast(({ to }) => to);
  expectSurrounded(first, [own]);
  for (const name of names) writeFileSync(`${source}/${name}`, "other");
  expectSurrounded(
    await traced(args),
    names.map((name) => `${own}/${name}`),
  );
});
