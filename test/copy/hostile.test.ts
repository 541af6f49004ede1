// A stand-in for a host that is not to be trusted: its "Python" is a script that answers what the test says.
import { mkdirSync, symlinkSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeBytes } from "../../src/base/bytes.ts";
import { asWord } from "../../src/copy/orders.ts";
import { parsePattern } from "../../src/copy/pattern.ts";
import { fleet, folderOf, requires, run, SSH, sh, sshd } from "../support/harness.ts";
import { pythonReplacedBy } from "../support/servers.ts";
import { treeOf } from "../support/trees.ts";

describe("a host that sends", () => {
  requires("root");
  const DIRECTORY = "directory 755 0 0.0";
  const content = (text, mode = "644") => [`file ${mode} ${text.length} 0.0`, `${text}-`];

  /** `rounds` are its answers to each batch of orders. */
  async function fetchFrom(rounds, source = "/d", earlier = () => {}) {
    const answers = folderOf(
      Object.fromEntries(rounds.map((round, at) => [at, [...round, "flushed", ""].join("\0")])),
    );
    const agent = `case $2 in *FLUX_COPY*) ;; *) exec "$real" "$@" ;; esac
      printf 'python\\0'; n=0
      while read -r order rest; do
        case $order in flush) cat ${answers}/$n || exit 3; n=$((n + 1)) ;; end) printf 'ended\\0'; exit ;; esac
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
    ["a way up", [[DIRECTORY, "directory 0 ..", "listed"]], /name "\.\.", which is refused/],
    ["a path", [[DIRECTORY, "file 1 ../../other/f", "listed"], content("x")], /which is refused/],
    ["a full path", [[DIRECTORY, "file 1 /etc/x", "listed"]], /which is refused/],
    ["an escape sequence", [[DIRECTORY, "file 1 \x1b[2J/", "listed"]], /"\\u001b\[2J\/"/],
    [
      "a link, and then a directory of that name",
      [[DIRECTORY, "link 0 x", "../../../outside", "directory 0 x", "listed"]],
      /"x" twice/,
    ],
    ["more than was asked for", [[...content("x"), ...content("y")]], /more than was asked for/],
    ["a wrong sum", [["file 644 1 0.0", "xabc"]], /changed while it was being read, or was damaged/],
    ["a size beyond the disk", [["file 644 900000000000000 0.0"]], /no room for it/],
    ["that we have what we have not", [["same 644 1 0.0"]], /makes no sense/],
    ["an answer without end", [["x".repeat(1e5)]], /too long/],
    ["directories without end", Array(120).fill([DIRECTORY, "directory 0 d", "listed"]), /100 deep/],
  ])("%s fails, and leaves nothing", async (_what, rounds, message) =>
    expect(await fetchFrom(rounds)).toEqual({
      code: 1,
      stdout: "failed: evil (1)\n",
      stderr: expect.stringMatching(message),
      own: {},
    }),
  );

  test("setuid bits, or names that the wildcard does not match, does not get them", async () => {
    const rounds = [["file 1 a.log", "file 1 .bashrc", "file 1 b.txt", "listed"], content("x", "6777")];
    expect(await fetchFrom(rounds, "/d/*.log")).toMatchObject({ code: 0, own: { "a.log": "777 x" } });
  });

  test("a directory where it had sent a link before does not write through that link", async () => {
    const earlier = (around) => {
      mkdirSync(`${around}/out/evil`);
      symlinkSync("../../outside", `${around}/out/evil/d`);
    };
    const rounds = [[DIRECTORY, "file 1 secret", "link 0 l", "/etc/passwd", "listed"], content("x")];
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
