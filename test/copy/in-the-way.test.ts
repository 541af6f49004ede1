// What is already at a copy's destination: links, ACLs, mounts, and an earlier fetch.
import { execFileSync } from "node:child_process";
import { chmodSync, lchownSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { file, folderOf, read, refused, requires, run, SSH, scratch, start } from "../support/harness.ts";
import { NO_PYTHON } from "../support/servers.ts";
import { hostApart, treeOf } from "../support/trees.ts";

const LARGE = "x".repeat(300_000);
const to = (host, ...args) => run(["flux-copy", ...SSH, "-w", host.name, ...args]);
const fails = (cause) => ({ code: 1, stdout: "failed: n1 (1)\n", stderr: expect.stringMatching(cause) });

requires("root");

describe.each([
  ["Python", ":"],
  ["the shell", NO_PYTHON],
])("in %s", (_name, tools) => {
  const hostWith = async (files, links = {}, prelude = ":") => {
    const mnt = folderOf(files);
    for (const [name, target] of Object.entries(links)) symlinkSync(target, `${mnt}/${name}`);
    return hostApart("n1", `${tools}; ${prelude}`, mnt);
  };

  test.each([
    [
      "to another file of the copy",
      { b: "a" },
      { a: "A", b: LARGE },
      /t\/b: .*link to .*t\/a, which this copy also writes/,
    ],
    [
      "to the same file as another",
      { b: "../x", c: "/mnt/x" },
      { b: "B", c: LARGE },
      /t\/c: .*link to .*t\/b, which/,
    ],
    [
      "where the tree has a directory",
      { cur: "r1" },
      { "cur/f": LARGE },
      /t\/cur: it is a link there, and a directory here/,
    ],
    ["to nothing", { b: "none" }, { b: LARGE }, /t\/b: it is a link to nothing/],
  ])("a link %s is not written through", async (_what, links, files, cause) => {
    const inTree = Object.fromEntries(Object.entries(links).map(([name, target]) => [`t/${name}`, target]));
    const host = await hostWith({ "t/a": "A", "t/r1/f": "one", x: "X" }, inTree);
    const before = treeOf(host.mnt);
    expect(await to(host, folderOf(files), "/mnt/t")).toEqual(fails(cause));
    expect(treeOf(host.mnt)).toEqual(before);
  });

  const linked = (files, links) => {
    const folder = folderOf(files);
    for (const [name, target] of Object.entries(links)) symlinkSync(target, `${folder}/${name}`);
    return folder;
  };

  test.each([
    ["a file and a link to it", { "t/old": "text" }, { "t/new": "old" }],
    ["two links to each other", { "t/other": "" }, { "t/new": "old", "t/old": "new" }],
  ])("%s become the source's link and file", async (_what, files, links) => {
    const host = await hostWith(files, links);
    expect((await to(host, linked({ new: "text" }, { old: "new" }), "/mnt/t")).code).toBe(0);
    expect(treeOf(`${host.mnt}/t`)).toMatchObject({ new: "644 text", old: "-> new" });
  });

  test("a file does not become a link to itself", async () => {
    const host = await hostWith({ "t/conf": "only copy" });
    expect(await to(host, linked({}, { conf: "/mnt/t/conf" }), "/mnt/t")).toEqual(fails(/leads in a circle/));
    expect(read(`${host.mnt}/t/conf`)).toBe("only copy");
  });

  test("a link stays as it was if the file that it is to lead to finds no room", async () => {
    const host = await hostWith({ "t/lib.so.1": "one" }, { "t/lib.so": "lib.so.1" }, "ulimit -f 100");
    const before = treeOf(host.mnt);
    expect(await to(host, linked({ "lib.so.2": LARGE }, { "lib.so": "lib.so.2" }), "/mnt/t")).toEqual(
      fails(/lib.so.2: File (too large|size limit)/),
    );
    expect(treeOf(host.mnt)).toEqual(before);
  });

  test("/proc/PID/root leads into that process's view", async () => {
    const [host, inner] = [await hostWith({}), scratch()];
    const { child, printed } = start(
      ["unshare", "--mount", "sh", "-c", `mount --bind ${inner} /mnt; echo in; exec cat`],
      { input: null },
    );
    await printed("in");
    expect((await to(host, file("text"), `/proc/${child.pid}/root/mnt/`)).code).toBe(0);
    expect([treeOf(inner), treeOf(host.mnt)]).toEqual([{ file: "644 text" }, {}]);
  });

  test("a directory that is named may be a link", async () => {
    const host = await hostWith({ "r1/f": "one" }, { cur: "r1" });
    expect((await to(host, folderOf({ f: LARGE }), "/mnt/cur")).code).toBe(0);
    expect(read(`${host.mnt}/r1/f`)).toBe(LARGE);
  });

  test("another user's link leads only to what is theirs", async () => {
    const host = await hostWith(
      { "secret/d/k": "key", own: "old" },
      { rc: "secret/d/k", ssh: "secret", dot: "own" },
    );
    for (const name of ["rc", "ssh", "dot", "own"]) lchownSync(`${host.mnt}/${name}`, 47_001, 47_001);
    for (const path of ["rc", "ssh/", "ssh/d/k"])
      expect(await to(host, file(LARGE), `/mnt/${path}`)).toEqual(fails(/another user's link/));
    expect((await to(host, file(LARGE), "/mnt/dot")).code).toBe(0);
    expect([read(`${host.mnt}/secret/d/k`), read(`${host.mnt}/own`)]).toEqual(["key", LARGE]);
  });

  test("a replaced file does not gain its directory's default ACL", async () => {
    const host = await hostWith({ f: "old" });
    const python = (code) =>
      execFileSync("python3", ["-c", `import os, struct; os.chdir("${host.mnt}"); ${code}`], {
        encoding: "utf8",
      });
    const rules = "[(1, 7, -1), (2, 7, 47001), (4, 5, -1), (16, 7, -1), (32, 0, -1)]";
    python(
      `os.setxattr(".", "system.posix_acl_default", b"\\2\\0\\0\\0" + b"".join(struct.pack("<HHi", *rule) for rule in ${rules}))`,
    );
    expect((await to(host, file(LARGE), "/mnt/f")).code).toBe(0);
    expect(python('print("system.posix_acl_access" in os.listxattr("f"))')).toBe("False\n");
  });

  test("a dry run finds a directory that cannot be written, and an error names the whole path", async () => {
    const host = await hostWith({ "ro/f": "", "d/s/f": "" }, {}, "mount --bind -r /mnt/ro /mnt/ro");
    for (const source of [file(LARGE), folderOf({ f: LARGE })])
      expect(await to(host, "--dry-run", source, "/mnt/ro/new")).toEqual(
        fails(/ro\/new: its directory cannot be written/),
      );
    expect(await to(host, file(LARGE, "s"), "/mnt/d")).toEqual(fails(/\/mnt\/d\/s: it is a directory/));
  });

  test("a new directory that is closed keeps the setgid bit of its parent", async () => {
    const [host, source] = [await hostWith({}), folderOf({ "shut/f": LARGE })];
    chmodSync(host.mnt, 0o2777);
    chmodSync(`${source}/shut`, 0o555);
    await to(host, `${source}/shut`, "/mnt/");
    expect(statSync(`${host.mnt}/shut`).mode & 0o7777).toBe(0o2555);
  });

  test("wildcards match as a shell's do, and a link may lead into /proc", async () => {
    const files = { "a.log": "a", "1.log": "1", "home/bob/x": "x", "home/note": "" };
    const [host, back] = [
      await hostWith(files, { "b.log": "none", os: "/proc/sys/kernel/ostype" }),
      scratch(),
    ];
    chmodSync(`${host.mnt}/home/bob`, 0o711);
    const plain = { name: `plain@${host.name}` };
    expect(
      await to(plain, "--fetch", "/mnt/[[:alpha:]].log", "/mnt/home/*/x", "/mnt/os", `${back}/1`),
    ).toMatchObject({ code: 0 });
    expect(Object.keys(treeOf(`${back}/1/n1`)).sort()).toEqual(["a.log", "bob/", "bob/x", "os"]);
    await to(host, "--fetch", "/mnt/home/*/", `${back}/2`);
    expect(readdirSync(`${back}/2/n1`)).toEqual(["bob"]);
    expect(await to(plain, "--fetch", "/mnt/home/*/*", `${back}/3`)).toEqual(
      fails(/\/mnt\/home\/bob: Permission denied/),
    );
  });
});

describe("a signal on the host", () => {
  /** A host on which `script` runs in place of `tool`, whose own program is $real. */
  function hostWhere(tool, script, prelude = ":") {
    const bin = folderOf({ [tool]: `#!/bin/sh\nreal=/usr/bin/${tool}\n${script}` });
    return hostApart("n1", `mount --bind ${bin} /usr/local/bin; ${NO_PYTHON}; ${prelude}`);
  }

  test("does not cut short the writing of a mount point", async () => {
    const real = file("old");
    const script = '[ /dev/stdout -ef /mnt/f ] && kill -TERM $PPID $$; exec $real "$@"';
    const host = await hostWhere("cat", script, `touch /mnt/f; mount --bind ${real} /mnt/f`);
    await to(host, file("new"), "/mnt/f");
    expect([read(real), readdirSync(host.mnt)]).toEqual(["new", ["f"]]);
  });

  test.each([
    ["TERM", /n1: .*interrupted on the host/],
    ["KILL", /n1: .*ended on the host by SIGKILL/],
  ])("is given as the cause: %s", async (signal, cause) => {
    const host = await hostWhere(
      "chmod",
      `case $2 in /mnt/*) kill -${signal} $PPID ;; esac; exec $real "$@"`,
    );
    expect(await to(host, file("new"), "/mnt/f")).toEqual(fails(cause));
  });
});

test("a fetch that cannot put a file in place puts the others back", async () => {
  const [host, back] = [
    await hostApart("n1", ":", folderOf({ "d/a/f": "1", "d/m/f": "1", "d/z/f": "1" })),
    scratch(),
  ];
  await to(host, "--fetch", "/mnt/d", back);
  const [before, stuck] = [treeOf(back), `${back}/n1/d/m`];
  mkdirSync(`${host.mnt}/d/new`);
  for (const name of ["a/f", "m/f", "z/f", "new/f"]) writeFileSync(`${host.mnt}/d/${name}`, "2");
  execFileSync("mount", ["--bind", "-r", stuck, stuck]);
  onTestFinished(() => void execFileSync("umount", [stuck]));
  expect(await to(host, "--fetch", "/mnt/d", back)).toEqual(fails(/cannot write .*d\/m\/f: /));
  expect(treeOf(back)).toEqual(before);
});

test.each([
  [[`${folderOf({ f: "1" })}/.`, file("2", "f"), "/tmp/"], /two sources would both be \/tmp\/f/],
  [[file("a"), "~plain"], /~plain.*home/],
])("case %# is refused before any host is touched", async (args, message) =>
  expect(await run(["flux-copy", "-F", "none", "-o", "ProxyCommand=false", "-w", "n1", ...args])).toEqual(
    refused(1, message),
  ),
);
