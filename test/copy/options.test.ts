import { execFileSync } from "node:child_process";
import { readdirSync, statSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseSkips } from "../../src/copy/skip.ts";
import { open, upload } from "../../src/index.ts";
import { file, folderOf, lines, read, refused, requires, run, SSH, scratch } from "../support/harness.ts";
import { cases } from "../support/sample.ts";
import { NO_PYTHON } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";
import { AGENTS, hostApart, treeOf } from "../support/trees.ts";

const RULE = "-".repeat(15);

describe("--diff", () => {
  requires("root");

  test("shows each change once under its hosts, and the same in a preview and a real run", async () => {
    const old = { "t/conf": "a\nb\n", "t/bin": "\0old", "t/same": "same" };
    const hosts = [
      await hostApart("n1", ":", folderOf(old)),
      await hostApart("n2", NO_PYTHON, folderOf(old)),
      await hostApart("n3", ":", folderOf({ ...old, "t/conf": "a\nodd\xe9", "t/d/new": "new" })),
    ];
    const source = folderOf({ conf: "a\nc\n", bin: "\0new", same: "same", "d/new": "new" });
    symlinkSync("conf", `${source}/link`);
    const copy = (...more) =>
      run([
        "flux-copy",
        ...SSH,
        "-w",
        hosts.map(({ name }) => name).join(),
        "--diff",
        ...more,
        source,
        "/mnt/t",
      ]);
    const header = ["--- /mnt/t/conf", "+++ /mnt/t/conf", "@@ -1,2 +1,2 @@", " a"];
    const stdout = [
      ...[RULE, "n[1-3] (3)", RULE, "contents /mnt/t/bin (binary)", "new link /mnt/t/link -> conf"],
      ...[
        RULE,
        "n[1-2] (2)",
        RULE,
        ...header,
        "-b",
        "+c",
        "new directory /mnt/t/d (755)",
        "new file /mnt/t/d/new (644, 3 bytes)",
      ],
      ...[RULE, "n3 (1)", RULE, ...header, "-odd\xe9", "\\ No newline at end of file", "+c"],
      "changed: n[1-3] (3)\n",
    ].join("\n");
    expect(await copy("--dry-run")).toEqual({ code: 0, stdout, stderr: "" });
    expect(await copy()).toEqual({ code: 0, stdout, stderr: "" });
    expect((await copy()).stdout).toBe("unchanged: n[1-3] (3)\n");
    const { stdout: json } = await copy(
      "--json",
      "--dry-run",
      "--mode=600",
      "--owner=plain",
      "--skip=[bd]*",
      "--skip=conf",
    );
    expect(JSON.parse(lines(json)[0]).diff).toEqual([
      { path: "/mnt/t/same", kind: "mode", text: "mode /mnt/t/same: 644 -> 600" },
      { path: "/mnt/t/same", kind: "owner", text: "owner /mnt/t/same: 0:0 -> plain" },
    ]);
  });

  test("on a terminal a preview says would change, and a file cannot move the cursor", async () => {
    const [screen, target] = [await terminal(), file("\x1b[2Jold\r\n")];
    screen.run(`flux-copy ${SSH.join(" ")} -w n1 --dry-run --diff ${file("new\n")} ${target}`);
    await screen.shows(/^-<1b>\[2Jold<0d>\n\+new\nwould change: n1 \(1\)$/m);
  });

  test("of a fetch is against the earlier one", async () => {
    const [source, back] = [file("old\n"), scratch()];
    const fetch = (...more) => run(["flux-copy", ...SSH, "-w", "n[1-2]", "--fetch", ...more, source, back]);
    await fetch();
    writeFileSync(source, "new\n");
    const stdout = [
      RULE,
      "n[1-2] (2)",
      RULE,
      "--- file",
      "+++ file",
      "@@ -1 +1 @@",
      "-old",
      "+new",
      "changed: n[1-2] (2)\n",
    ].join("\n");
    expect([(await fetch("--diff", "--dry-run")).stdout, read(`${back}/n1/file`)]).toEqual([stdout, "old\n"]);
  });
});

describe.each(AGENTS)("in %s", (_name, agent) => {
  const copy = (...args) => run(["flux-copy", ...agent, ...args]);
  const fetched = (back, name) => `${back}/${readdirSync(back)[0]}/${name}`;

  test("-v names the files, in a preview and in a real run", async () => {
    const [source, target] = [folderOf({ a: "new", b: "b", c: "c" }), folderOf({ a: "old", c: "c" })];
    for (const more of [["--dry-run"], []]) {
      const { stderr } = await copy("-v", ...more, source, target);
      expect(stderr.match(/(contents|new file) .*/g)).toEqual([
        `contents ${target}/a`,
        `new file ${target}/b (644, 1 byte)`,
      ]);
    }
  });

  test("--quick goes by size and time, and copies times", async () => {
    const [source, target, back] = [file("one"), file("one"), scratch()];
    const statuses = async () =>
      [
        (await copy("--quick", source, target)).stdout,
        (await copy("--quick", "--fetch", source, back)).stdout,
      ].map((text) => text.split(":")[0]);
    const write = (text, time) => [writeFileSync(source, text), utimesSync(source, time, time)];
    write("one", 1e9 + 0.25);
    expect([await statuses(), statSync(target).mtimeMs, statSync(fetched(back, "file")).mtimeMs]).toEqual([
      ["changed", "changed"],
      1e12 + 250,
      1e12 + 250,
    ]);
    write("two", 1e9 + 0.25);
    expect([await statuses(), read(target), read(fetched(back, "file"))]).toEqual([
      ["unchanged", "unchanged"],
      "one",
      "one",
    ]);
    write("two", 1e9 + 0.5);
    expect([await statuses(), read(target), read(fetched(back, "file"))]).toEqual([
      ["changed", "changed"],
      "two",
      "two",
    ]);
  });

  test("--backup keeps the old file, also where several hosts share it, and never in place of another", async () => {
    const target = folderOf({ f: "old", "f~": "older" });
    expect((await copy("--test-size=6", "--backup", file("new", "f"), `${target}/`)).code).toBe(0);
    expect(treeOf(target)).toEqual({ f: "644 new", "f~": "644 old" });
    expect((await copy("--backup", folderOf({ f: "newer", "f~": "own" }), target)).stderr).toMatch(
      /f: its backup would have the name of another/,
    );
    expect(treeOf(target)).toEqual({ f: "644 new", "f~": "644 old" });
  });

  test("--skip leaves out the same in both directions", async () => {
    const source = `${folderOf({ "t/a.log": "", "t/b": "", "t/cache/x": "", "t/d/cache": "", "t/d/b": "" })}/t`;
    const [target, back, skips] = [scratch(), scratch(), ["--skip=*.log", "--skip=cache/", "--skip=/t/b"]];
    await copy(...skips, source, `${target}/`);
    await copy(...skips, source, `${target}/other`);
    await copy(...skips, "--fetch", source, back);
    for (const folder of [`${target}/t`, `${target}/other`, fetched(back, "t")])
      expect(Object.keys(treeOf(folder)).sort()).toEqual(["d/", "d/b", "d/cache"]);
  });
});

describe("beside rsync", () => {
  requires("rsync");

  test("a pattern leaves out what --exclude does", { tags: "generated" }, () => {
    const names = ["a", "ab", "b.c", ".a"];
    const paths = names.flatMap((one) =>
      names.flatMap((two, at) => (at % 2 ? `${one}/${two}` : names.map((three) => `${one}/${two}/${three}`))),
    );
    const source = folderOf(Object.fromEntries(paths.map((path) => [path, ""])));
    const piece = fc.constantFrom(
      "a",
      "b",
      ".c",
      ".a",
      "*",
      "**",
      "?",
      "/",
      "/",
      "[ab]",
      "[!a]",
      "\\a",
      "/***",
    );
    const pattern = fc.array(piece, { minLength: 1, maxLength: 5 }).map((pieces) => pieces.join(""));
    const isTaken = (text) => !/\/\/|^\/+$|\*{3}.|[^/]\*{3}|^\*{3}/.test(text);
    const check = (text) => {
      const theirs = execFileSync(
        "rsync",
        ["-rn", "--out-format=%n", `--exclude=${text}`, `${source}/`, `${source}.none`],
        { encoding: "utf8" },
      );
      const skips = parseSkips([text]);
      const isKept = (path) =>
        path.split("/").every((_, at, all) => !skips(all.slice(0, at + 1).join("/"), at < all.length - 1));
      expect(paths.filter(isKept).sort()).toEqual(lines(theirs).filter((line) => !line.endsWith("/")));
    };
    fc.assert(fc.property(pattern.filter(isTaken), check), { numRuns: cases(100) });
  });
});

test.each([
  [["--mode=u+x"], /--mode: "u\+x" is not a mode/],
  [["--mode=64"], /--mode/],
  [["--mode=17777"], /--mode/],
  [["--owner=a:b:c"], /--owner: "a:b:c" is not USER/],
  [["--owner=4294967295"], /--owner/],
  [["--owner="], /--owner/],
  [["--skip="], /--skip: "" is not a pattern/],
  [["--skip=[a"], /--skip: .* without its \]/],
  [["--skip=[z-a]"], /--skip: .* not a valid wildcard/],
  [["--skip=./cache"], /--skip: .* can match nothing/],
  [["--skip=+ keep"], /--skip: .* filter rules/],
  [["-u", "soon"], /--timeout: "soon" is not a duration/],
  [["--fetch", "--owner=root"], /--fetch cannot be used with --owner/],
  [["--fetch", "--mode=4755"], /--mode: a fetched file is never setuid/],
  [["-r", "/etc"], /-r chooses ranks; directories are copied without any option/],
  [["-rp"], /-r chooses ranks/],
])("%j is refused before any host is touched", async (args, message) => {
  const { code, ...rest } = refused(1, message);
  expect(
    await run([
      "flux-copy",
      "-F",
      "none",
      "-o",
      "ProxyCommand=false",
      "-w",
      "n1",
      ...args,
      file("a"),
      scratch(),
    ]),
  ).toEqual({ code: expect.toBeOneOf([code, 68]), ...rest });
});

test("-r with one source is explained", async () =>
  expect(await run(["flux-copy", "-w", "n1", "-r", "dir", "/dest/"])).toEqual(
    refused(1, /-r chooses ranks; directories/),
  ));

test("an upload that is aborted while it lists its sources resolves", async () => {
  const [handle, target, controller] = [await open("test://2"), scratch(), new AbortController()];
  const source = folderOf(Object.fromEntries(Array.from({ length: 3000 }, (_, at) => [at, "x"])));
  const result = upload(handle, source, target, { signal: controller.signal });
  setImmediate(() => controller.abort());
  expect(await result).toMatchObject({
    exitCode: 143,
    ranks: Array(2).fill({ status: "failed", error: "never started" }),
  });
  expect(treeOf(target)).toEqual({});
  await handle.close();
});
