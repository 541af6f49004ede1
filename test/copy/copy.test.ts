import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  chmodSync,
  chownSync,
  mkdirSync,
  readdirSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { download, open, upload } from "../../src/index.ts";
import {
  broker,
  file,
  fleet,
  folderOf,
  lines,
  read,
  refused,
  requires,
  run,
  SSH,
  scratch,
  start,
  startBroker,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";
import { NO_PYTHON } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";
import { hostApart, treeOf } from "../support/trees.ts";

const copy = (args, options) => run(["flux-copy", ...args], options);
const ok = (stdout) => ({ code: 0, stdout, stderr: "" });
const identity = ({ ino, mtimeMs, ctimeMs }) => ` ${ino} ${mtimeMs} ${ctimeMs}`;
const seconds = ({ mtimeMs }) => ` ${Math.floor(mtimeMs / 1000)}`;
const NO_TOOLS = `${NO_PYTHON}; mount --bind /dev/null /usr/bin/tar`;

function oddTree() {
  const folder = `${scratch()}/tree`;
  const at = (name) => Buffer.from(`${folder}/${name}`, "latin1");
  for (const name of ["", "empty", "sub dir\n", "closed"]) mkdirSync(at(name), 0o750);
  for (const name of [
    "-rf",
    "a b",
    "new\nline\n",
    "\xff\xfe",
    "sub dir\n/%s\\n'\"$(x)*",
    ".hidden",
    "x".repeat(255),
    "closed/f",
  ])
    writeFileSync(at(name), name.slice(0, 9), { mode: 0o640 });
  writeFileSync(at("nothing"), "");
  writeFileSync(at("large"), randomBytes(1_300_000), { mode: 0o755 });
  symlinkSync("a b", at("link"));
  symlinkSync(Buffer.from("-/no\xff\n", "latin1"), at("dangling"));
  chmodSync(at("closed"), 0o550);
  return folder;
}

function busybox() {
  const folder = scratch();
  for (const tool of "head stat sha256sum mv chmod chown mkdir ln readlink touch cp cat ls rm wc cmp mktemp sync id date dd grep rmdir".split(
    " ",
  ))
    symlinkSync("/bin/busybox", `${folder}/${tool}`);
  return `${NO_TOOLS}; mount --bind ${folder} /usr/local/bin; mount --bind ${folder} /usr/local/sbin; mount --bind /bin/busybox "$(readlink -f /bin/sh)"`;
}

/** Each gives the options that reach one host, its /mnt as seen from here and from there. */
const viaSsh =
  (prelude, user, ...more) =>
  async () => {
    const host = await hostApart(`${user}n1`, prelude?.());
    return { options: [...SSH, "-w", host.name, ...more], here: host.mnt, there: "/mnt" };
  };
const CONNECTORS = [
  ["Python", ["root"], viaSsh(undefined, "")],
  ["no Python and no tar", ["root"], viaSsh(() => NO_TOOLS, "")],
  ["busybox", ["root", "busybox"], viaSsh(busybox, "")],
  [
    "no tool for sums",
    ["root"],
    viaSsh(
      () =>
        `${NO_TOOLS}; for p in sha256sum shasum openssl; do [ ! -f /usr/bin/$p ] || mount --bind /dev/null /usr/bin/$p; done`,
      "",
    ),
  ],
  ["sudo", ["root"], viaSsh(undefined, "sudoer@", "--sudo")],
  [
    "a broker",
    ["root"],
    async () => {
      const { options, ...rest } = await viaSsh(undefined, "")();
      return { ...rest, options: ["--uri", (await broker(options)).uri] };
    },
  ],
  [
    "Flux",
    ["flux"],
    async () => {
      const [flux, here] = [await startBroker(["flux", "start"]), scratch()];
      onTestFinished(flux.stop);
      return { options: ["--uri", flux.uri], here, there: here };
    },
  ],
];

describe.each(CONNECTORS)("with %s", (_name, needs, connect) => {
  requires(...needs);

  test("a tree with any names goes there and back, and a second run touches nothing", async () => {
    const [{ options, here, there }, source, back] = [await connect(), oddTree(), scratch()];
    const says = async (args, status) =>
      expect(await copy([...options, ...args])).toEqual(
        ok(expect.stringMatching(`^${status}: \\S+ \\(1\\)\n$`)),
      );
    await says(["--dry-run", source, `${there}/`], "changed");
    expect(treeOf(here)).toEqual({});
    await says([source, `${there}/`], "changed");
    expect(treeOf(`${here}/tree`)).toEqual(treeOf(source));
    const before = treeOf(`${here}/tree`, (stats) => (stats.isFile() ? identity(stats) : ""));
    await says([source, `${there}/tree`], "unchanged");
    expect(treeOf(`${here}/tree`, (stats) => (stats.isFile() ? identity(stats) : ""))).toEqual(before);

    await says(["--fetch", `${there}/tree`, back], "changed");
    const [host] = readdirSync(back);
    expect([
      treeOf(`${back}/${host}/tree`),
      readdirSync(back),
      statSync(`${back}/${host}`).mode & 0o777,
    ]).toEqual([{ ...treeOf(source), "closed/": "750" }, [host], 0o700]);
    const fetched = treeOf(`${back}/${host}`, identity);
    await says(["--fetch", `${there}/tree`, back], "unchanged");
    expect(treeOf(`${back}/${host}`, identity)).toEqual(fetched);
  });

  test("a file that is replaced keeps its owner, mode and links, -p copies modes and times, and nothing is deleted", async () => {
    const { options, here, there } = await connect();
    const source = folderOf({ a: "new a", b: "new b", c: "same", "d/e": "e", f: "f", g: "g" });
    for (const name of ["a", "c", "d", "d/e"]) utimesSync(`${source}/${name}`, 1e9, 1e9);
    for (const [name, text] of Object.entries({ a: "old a", real: "old", c: "same", own: "stays" }))
      writeFileSync(`${here}/${name}`, text, { mode: 0o604 });
    symlinkSync("real", `${here}/b`);
    const owner = fleet.sandbox ? 47_001 : process.getuid();
    if (fleet.sandbox) chownSync(`${here}/a`, owner, owner);
    expect((await copy([...options, `${source}/.`, `${there}/`])).code).toBe(0);
    expect(treeOf(here)).toMatchObject({
      a: "604 new a",
      b: "-> real",
      real: "604 new b",
      c: "604 same",
      own: "604 stays",
      "d/e": "644 e",
    });
    expect((await copy([...options, "-p", `${source}/.`, `${there}/`])).stdout).toMatch(/^changed/);
    expect(treeOf(here, seconds)).toMatchObject({
      a: "644 new a 1000000000",
      c: "644 same 1000000000",
      "d/": "755 1000000000",
    });
    expect(statSync(`${here}/a`).uid).toBe(owner);
    expect((await copy([...options, "-p", `${source}/.`, `${there}/`])).stdout).toMatch(/^unchanged/);
  });

  test("a killed launcher leaves the old file, and no other", async () => {
    const [{ options, here, there }, source] = [await connect(), file("")];
    truncateSync(source, 3e8);
    writeFileSync(`${here}/f`, "old");
    const { child } = start(["flux-copy", ...options, source, `${there}/f`]);
    await until(() => readdirSync(here).length > 1);
    child.kill("SIGKILL");
    await until(() => readdirSync(here).length === 1);
    expect(read(`${here}/f`)).toBe("old");
  });
});

describe.each([
  ["Python", ":"],
  ["the shell", NO_TOOLS],
])("in %s", (_name, tools) => {
  requires("root");
  const to = (host, ...args) => copy([...SSH, "-w", host.name, ...args]);
  const LARGE = file(randomBytes(600_000));
  const fails = (cause) => ({
    code: 1,
    stdout: "failed: n1 (1)\n",
    stderr: expect.stringMatching(new RegExp(`^flux-copy: Error: rank 0: n1: ${cause}\n$`)),
  });

  test("a full disk, a read-only target and a missing parent are named, and leave the old file", async () => {
    const mounts =
      "mkdir /mnt/full /mnt/ro; mount -t tmpfs -o size=256k none /mnt/full; echo old | tee /mnt/full/f /mnt/ro/f /mnt/f; mount --bind -r /mnt/ro /mnt/ro";
    const host = await hostApart("n1", `${tools}; ${mounts}`);
    expect(await to(host, LARGE, "/mnt/full/f")).toEqual(fails("/mnt/full/f: No space left on device"));
    expect(await to(host, LARGE, "/mnt/ro/f")).toEqual(fails("/mnt/ro/f: Read-only file system"));
    expect(await to(host, LARGE, "/mnt/no/such/")).toEqual(fails("/mnt/no: there is no such directory"));
    expect(await to({ name: `plain@${host.name}` }, LARGE, "/mnt/f")).toEqual(
      fails("/mnt/f: Permission denied"),
    );
    expect(await to(host, folderOf({ f: read(LARGE) }), "/mnt/f")).toEqual(
      fails("/mnt/f: it is not a directory there"),
    );
    const { stdout } = await run([
      "flux-exec",
      ...SSH,
      "-w",
      host.name,
      "-c",
      "cd /mnt; find . -type f | sort | xargs grep -c old",
    ]);
    expect(stdout).toBe("./f:1\n./full/f:1\n./ro/f:1\n");
  });

  test("a target that is bind-mounted is written through, and stays as it was if its disk is full", async () => {
    const [real, small] = [file("old"), scratch()];
    const mounts = `mount -t tmpfs -o size=256k none ${small}; echo old > ${small}/f; touch /mnt/f /mnt/g; mount --bind ${real} /mnt/f; mount --bind ${small}/f /mnt/g`;
    const host = await hostApart("n1", `${tools}; ${mounts}`);
    expect(await to(host, LARGE, "/mnt/f")).toEqual(ok("changed: n1 (1)\n"));
    expect(await to(host, LARGE, "/mnt/g")).toEqual(fails("/mnt/g: No space left on device"));
    expect([read(real) === read(LARGE), readdirSync(host.mnt).sort()]).toEqual([true, ["f", "g"]]);
    expect((await run(["flux-exec", ...SSH, "-w", host.name, "cat", "/mnt/g"])).stdout).toBe("old\n");
  });

  test("many hosts may share one target", async () => {
    const [host, source] = [await hostApart("n[1-6]", tools), oddTree()];
    expect(await to(host, source, "/mnt/")).toMatchObject({ code: 0, stderr: "" });
    expect(treeOf(`${host.mnt}/tree`)).toEqual(treeOf(source));
  });

  test.each([
    ["Ctrl-C", ({ child }) => child.kill("SIGINT"), 130, /^$/],
    ["a cut link", ({ link }) => link.strike("cut"), 68, /n1: .*as it was, or whole/],
    [
      "a source that changes",
      ({ source }) => appendFileSync(source, "x"),
      1,
      /n1: cannot read \S+: it changed while it was being read/,
    ],
  ])("%s leaves the old file, and no other", async (_what, fault, code, message) => {
    const [host, source] = [await hostApart("n1", tools), file("")];
    truncateSync(source, 5e7);
    writeFileSync(`${host.mnt}/f`, "old");
    const link = await proxy(
      host.port,
      (nth) => nth === 0 && { from: "client", after: 3e6, kind: () => fault({ ...running, link, source }) },
    );
    const running = start(["flux-copy", ...SSH, "-w", `n1:${link.port}`, source, "/mnt/f"]);
    expect(await running.done).toEqual({
      code,
      stdout: "failed: n1 (1)\n",
      stderr: expect.stringMatching(message),
    });
    await until(() => readdirSync(host.mnt).length === 1);
    expect(read(`${host.mnt}/f`)).toBe("old");
  });

  test("a fetch expands wildcards, reads /proc, and a host that fails keeps its earlier copy", async () => {
    const [host, back] = [
      await hostApart(
        "n1",
        tools,
        folderOf({ "a.log": "a", ".b.log": "b", "c.txt": "c", "x/conf": "x", "y/conf": "y", "z/other": "" }),
      ),
      scratch(),
    ];
    execFileSync("mkfifo", [`${host.mnt}/z/pipe`]);
    const first = await to(
      host,
      "--fetch",
      "/mnt/*.log",
      "/mnt/[x-y]/conf",
      "/mnt/z",
      "/proc/sys/kernel/ostype",
      back,
    );
    expect(first).toMatchObject({
      code: 0,
      stderr: "flux-copy: Warning: n1: /mnt/z/pipe is a device, socket or pipe, and is left out\n",
    });
    const earlier = treeOf(back);
    expect(Object.keys(earlier).sort().join(" ")).toBe(
      "n1/ n1/a.log n1/ostype n1/x/ n1/x/conf n1/y/ n1/y/conf n1/z/ n1/z/other",
    );
    expect(earlier["n1/ostype"]).toBe("444 Linux\n");
    writeFileSync(`${host.mnt}/a.log`, "newer");
    expect(await to(host, "--fetch", "/mnt/a.log", "/mnt/gone", back)).toEqual(
      fails("/mnt/gone: No such file or directory"),
    );
    expect(await to(host, "--fetch", "/mnt/a.log", "/mnt/*.gz", back)).toEqual(
      fails("/mnt/\\*.gz: nothing matches"),
    );
    expect(await to(host, "--fetch", "--dry-run", "/mnt/a.log", back)).toEqual(ok("changed: n1 (1)\n"));
    expect(treeOf(back)).toEqual(earlier);
    await to(host, "--fetch", "/mnt/a.log", back);
    expect(treeOf(back)).toEqual({ ...earlier, "n1/a.log": "644 newer" });
  });

  test.each([
    ["a killed launcher", ({ child }) => child.kill("SIGKILL"), "SIGKILL"],
    ["a file that shrinks", ({ host }) => truncateSync(`${host.mnt}/f`, 1e7), 1],
    ["a file that is rewritten", ({ host }) => writeFileSync(`${host.mnt}/f`, "x", { flag: "r+" }), 1],
  ])("in a fetch, %s leaves nothing", async (_what, fault, code) => {
    const [host, back] = [await hostApart("n1", tools, folderOf({ f: Buffer.alloc(3e7, "log") })), scratch()];
    const link = await proxy(host.port, () => ({ after: 2e6, kind: () => fault({ ...running, host }) }));
    const running = start(["flux-copy", ...SSH, "-w", `n1:${link.port}`, "--fetch", "/mnt/f", back]);
    expect((await running.done).code).toBe(code);
    await until(() => readdirSync(back).length === 0);
  });
});

describe("on several hosts", () => {
  requires("root");

  test("the summary folds them, and each can get its own file back", async () => {
    const hosts = [await hostApart("n1"), await hostApart("n2", NO_TOOLS), await hostApart("n3")];
    const [list, cwd] = [hosts.map(({ name }) => name).join(), folderOf({ motd: "hello" })];
    const all = (...args) => copy([...SSH, "-w", list, ...args], { cwd });
    writeFileSync(`${hosts[1].mnt}/motd`, "hello");
    expect(await all("-w", "n4:1", "--failed-to=retry", "motd", "/mnt")).toEqual({
      code: 68,
      stdout: "changed: n[1,3] (2)\nunchanged: n2 (1)\nfailed: n4 (1)\n",
      stderr: expect.stringContaining("n4: connection refused"),
    });
    expect([read(`${cwd}/retry`), ...hosts.map(({ mnt }) => read(`${mnt}/motd`))]).toEqual([
      "n4:1\n",
      "hello",
      "hello",
      "hello",
    ]);
    await all("--fetch", "/mnt/motd", "out");
    writeFileSync(`${cwd}/out/n3/motd`, "only n3");
    const { stdout } = await all("--per-host", "--json", "out/%h/motd", "/mnt/");
    expect(lines(stdout).map((line) => JSON.parse(line))).toMatchObject([
      { host: "n1", status: "unchanged", exitCode: 0, bytes: 0 },
      { host: "n2", status: "unchanged" },
      { host: "n3", status: "changed", changes: 1, bytes: 7 },
    ]);
    expect(hosts.map(({ mnt }) => read(`${mnt}/motd`))).toEqual(["hello", "hello", "only n3"]);
  });

  test("one that stalls does not hold up the others, and the progress line has bytes, rate and time left", async () => {
    const [slow, quick, source, screen] = [
      await hostApart("n1"),
      await hostApart("n2"),
      file(randomBytes(2e7)),
      await terminal({ columns: 80 }),
    ];
    const link = await proxy(slow.port, () => ({ from: "client", after: 1e6, kind: "stall" }));
    screen.run(`flux-copy ${SSH.join(" ")} -w n1:${link.port},${quick.name} ${source} /mnt/f`);
    await screen.shows(/^\d+ MiB of 38 MiB, [\d.]+ .iB\/s, \d+s left; 1 of 2 hosts done$/);
    expect(statSync(`${quick.mnt}/f`).size).toBe(2e7);
  });

  test("a relative path starts from the login directory", async () => {
    const name = `copy-${process.pid}`;
    for (const path of [name, `~/${name}`])
      expect((await copy([...SSH, "-w", "plain@n1", file(path), path])).code).toBe(0);
    expect(read(`${fleet.folder}/home/plain/${name}`)).toBe(`~/${name}`);
  });
});

test.each([
  [["/no/such", "/tmp/"], /cannot read \/no\/such: no such file/],
  [[file("a", "a"), file("b", "b"), "/tmp"], /several sources need a directory .*"\/tmp\/"/],
  [[file("a"), file("b"), "/tmp/"], /two sources would both be \/tmp\/file/],
  [["/dev/null", "/tmp/"], /not a file or a directory/],
  [[file("a")], /a source and a destination/],
  [[file("a"), ""], /not empty/],
  [["--per-host", "/no/%h", "/tmp/"], /cannot read \/no\/n1/],
  [["--fetch", "/", "out"], /has no name/],
  [["--fetch", "/etc/hosts", "/dev/null/x"], /cannot write in/],
])("case %# is refused before any host is touched", async (args, message) =>
  expect(await copy(["-F", "none", "-o", "ProxyCommand=false", "-w", "n1", ...args])).toEqual(
    refused(1, message),
  ),
);

test("the library uploads and downloads", async () => {
  const [handle, there, back, ended] = [await open("test://2"), scratch(), scratch(), []];
  const sent = await upload(handle, [file("text", "motd")], `${there}/`, {
    rank: 1,
    onEnd: (rank) => ended.push(rank),
  });
  expect([sent, read(`${there}/motd`)]).toMatchObject([
    { exitCode: 0, ranks: [{ rank: 1, status: "changed", bytes: 4 }] },
    "text",
  ]);
  expect(ended).toEqual(sent.ranks);
  expect((await download(handle, `${there}/mo*`, back)).ranks.map(({ status }) => status)).toEqual([
    "changed",
    "changed",
  ]);
  expect(Object.values(treeOf(back)).sort()).toEqual(["644 text", "644 text", "700", "700"]);
  await expect(upload(handle, ["/no/such"], there)).rejects.toMatchObject({ code: "ENOENT" });
  await expect(upload(handle, file(""), there, { mode: 644 })).rejects.toThrow("644 is decimal");
  await expect(upload(handle, [], there, { ranks: 0 })).rejects.toThrow('upload has no option "ranks"');
  await handle.close();
});
