// A stand-in for a host that is not to be trusted: its "Python" is a script that answers what the test says.
import { mkdirSync, symlinkSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeBytes } from "../../src/base/bytes.ts";
import { asWord } from "../../src/copy/agent/protocol.ts";
import { parsePattern } from "../../src/copy/fetch/pattern.ts";
import { fleet, folderOf, requires, run, SSH, sh, sshd } from "../support/harness.ts";
import { pythonReplacedBy } from "../support/servers.ts";
import { treeOf } from "../support/trees.ts";

describe("a host that sends", () => {
  requires("root");
  const directory = (name) => `${name}/41ed 0 0 0 0 `;
  const file = (name, size = 1) => `${name}/81a4 ${size} 0 0 0 `;
  const link = (name, target) => `${name}/a1ff 0 0 0 0 ${target}`;
  const [TOP, TOP_FILE] = [
    [directory("d"), "listed"],
    [file("d"), "listed"],
  ];
  const content = (text, mode = "81a4") => [
    `${mode} ${text.length} 0 0 0 `,
    `data 0 ${text.length}`,
    `${text}-`,
    "end",
  ];

  /** `rounds` are its answers to each batch of orders. */
  async function fetchFrom(rounds, source = "/d", earlier = () => {}) {
    const answers = folderOf(
      Object.fromEntries(rounds.map((round, at) => [at, [...round, "flushed", ""].join("\0")])),
    );
    const agent = `case $2 in *FLUX_EXEC_PROGRAM*) ;; *) exit 1 ;; esac
      printf 'hello 0 0 none /\\0'; n=0
      while read -r order rest; do
        case $order in flush) cat ${answers}/$n || exit 3; n=$((n + 1)) ;; esac
      done`;
    const { port } = await sshd([], { prelude: pythonReplacedBy(fleet.folder, agent) });
    const around = folderOf({ "outside/secret": "mine", "out/other/f": "another host's" });
    earlier(around);
    const result = await run(["flux-copy", ...SSH, "-w", `evil:${port}`, "--fetch", source, `${around}/out`]);
    const tree = Object.entries(treeOf(around));
    expect(Object.fromEntries(tree.filter(([name]) => !name.startsWith("out/evil/")))).toEqual({
      ...{ "out/": "755", "out/other/": "755", "out/other/f": "644 another host's" },
      ...{ "outside/": "755", "outside/secret": "644 mine" },
    });
    return {
      ...result,
      own: Object.fromEntries(
        tree.flatMap(([name, what]) => (/^out\/evil\/./.test(name) ? [[name.slice(9), what]] : [])),
      ),
    };
  }

  test.each([
    ["a way up", [TOP, [directory(".."), "listed"]], /name "\.\.", which is refused/],
    ["a path", [TOP, [file("../../other/f"), "listed"], content("x")], /which is refused/],
    ["a path down", [TOP, [file("a/b"), "listed"], content("x")], /makes no sense/],
    ["a full path", [TOP, [file("/etc/x"), "listed"]], /which is refused/],
    ["an escape sequence", [TOP, [file("\x1b[2J"), file("\x1b[2J"), "listed"]], /"\\u001b\[2J"/],
    [
      "a link, and then a directory of that name",
      [TOP, [link("x", "../../../outside"), directory("x"), "listed"]],
      /"x" twice/,
    ],
    ["more than was asked for", [TOP_FILE, [...content("x"), ...content("y")]], /more than was asked for/],
    [
      "a wrong sum",
      [TOP_FILE, ["81a4 1 0 0 0 ", "data 0 1", "xabc"]],
      /changed while it was being read, or was damaged/,
    ],
    ["a size beyond the disk", [TOP_FILE, ["81a4 900000000000000 0 0 0 "]], /no room for it/],
    ["bytes beyond a file's end", [TOP_FILE, ["81a4 1 0 0 0 ", "data 1 1", "x-", "end"]], /makes no sense/],
    ["a link for a file", [TOP_FILE, ["a1ff 1 0 0 0 /etc/passwd", "end"]], /makes no sense/],
    ["another name than was asked for", [[file("other"), "listed"], content("x")], /No such file/],
    ["an answer without end", [["x".repeat(1e5)]], /too long/],
    ["directories without end", Array(120).fill(TOP), /100 deep/],
  ])("%s fails, and leaves nothing", async (_what, rounds, message) =>
    expect(await fetchFrom(rounds)).toEqual({
      code: 1,
      stdout: "failed: evil (1)\n",
      stderr: expect.stringMatching(message),
      own: {},
    }),
  );

  test("setuid bits, or names that the wildcard does not match, does not get them", async () => {
    const rounds = [[file("a.log"), file(".bashrc"), file("b.txt"), "listed"], content("x", "8dff")];
    expect(await fetchFrom(rounds, "/d/*.log")).toMatchObject({ code: 0, own: { "a.log": "775 x" } });
  });

  test("a directory where it had sent a link before does not write through that link", async () => {
    const earlier = (around) => {
      mkdirSync(`${around}/out/evil`);
      symlinkSync("../../outside", `${around}/out/evil/d`);
    };
    const rounds = [TOP, [file("secret"), link("l", "/etc/passwd"), "listed"], content("x")];
    expect(await fetchFrom(rounds, "/d", earlier)).toMatchObject({
      code: 0,
      own: { "d/": "755", "d/secret": "644 x", "d/l": "-> /etc/passwd" },
    });
  });
});

test("wildcards match what a shell's would", async () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 4 });
  const names = [...new Set(fc.sample(text("a", "b", ".", "-", "+"), 60))].filter(
    (name) => !/^\.\.?$/.test(name),
  );
  const patterns = fc
    .sample(text("a", "b", ".", "+", "*", "?", "[ab]", "[!a]", "[a-c]"), 300)
    .filter((one) => /[*?[]/.test(one));
  const script = patterns
    .map((one) => `for name in ./${one}; do printf '%s ' "\${name#./}"; done; echo`)
    .join("\n");
  const { stdout } = await sh(`shopt -s nullglob; LC_ALL=C\n${script}`, {
    cwd: folderOf(Object.fromEntries(names.map((name) => [name, ""]))),
  });
  const theirs = stdout.split("\n").map((line) => line.split(" ").filter((name) => !/^\.{0,2}$/.test(name)));
  for (const [at, pattern] of patterns.entries())
    expect([
      pattern,
      names.filter((name) => parsePattern(pattern).parts[0].matches.test(name)).sort(),
    ]).toEqual([pattern, theirs[at].sort()]);
});

test("any name is one word, which printf turns back into it", async () => {
  const names = fc.sample(
    fc.string({ unit: fc.constantFrom(..."a0 \n\t%\\'\"$*é\udcff"), minLength: 1 }),
    300,
  );
  const { bytes } = await run(["sh", "-c", 'while read -r word; do printf "x$word\\\\000"; done'], {
    input: names.map((name) => `${asWord(name)}\n`).join(""),
  });
  expect(bytes).toEqual(encodeBytes(names.map((name) => `x${name}\0`).join("")));
});
