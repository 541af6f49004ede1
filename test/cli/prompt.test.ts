import { describe, expect, test } from "vitest";
import {
  broker,
  fleet,
  fx,
  lines,
  mortalHost,
  read,
  requires,
  run,
  SSH,
  scratch,
  sleeper,
  start,
} from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

const script = (args, ...input) => fx(["--interactive", ...args], { input: `${input.join("\n")}\n` });
const outputs = ({ stdout }) =>
  stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line))
    .map(({ rank, stdout: text }) => `${rank} ${text}`.trim());
const STATE = [
  "cd /usr",
  `export A="it's \\"a\\"" B="$(printf 'x\\nexport C=y')"; umask 027`,
  "unset LANG; cd lib; false",
  'echo "$PWD $A $B $(umask -S) ${LANG-none} ${C-none}" | tr "\\n" " "',
  "cd - >/dev/null; pwd",
];
const SHOWN = ['0 /usr/lib it\'s "a" x export C=y u=rwx,g=rx,o= none none', "0 /usr"];

describe.each([
  ["test ranks", [], () => ["--test-size=1"]],
  ["a broker", [], async () => ["--uri", (await broker(["--test-size=1"])).uri]],
  ["busybox", ["root"], () => [...SSH, "-w", `n1:${fleet.ports.busybox}`]],
  ["bash as sh", ["root"], () => [...SSH, "-w", `n1:${fleet.ports.hardened}`]],
  ["sudo", ["root"], () => [...SSH, "-w", "sudoer@n1", "--sudo"]],
  ["--login with bash", ["root"], () => [...SSH, "-w", "n1", "--login"]],
  ["--login with zsh", ["zsh"], () => ["--test-size=1", "--login", "--env=SHELL=/usr/bin/zsh"]],
  ["--login with fish", ["root"], () => [...SSH, "-w", "fish@n1", "--login"]],
])("on %s", (_name, needs, hosts) => {
  requires(...needs);
  test("cd, export, unset and umask last, and the status is the worst", async () => {
    const result = await script([...(await hosts()), "--json"], ...STATE);
    expect([result.code, outputs(result).slice(-2)]).toEqual([1, SHOWN]);
  });
});

describe("on Flux", () => {
  requires("flux");
  test("likewise", async () =>
    expect(
      outputs(
        await run(["flux", "start", "flux-exec", "--interactive", "--json"], { input: STATE.join("\n") }),
      ).slice(-2),
    ).toEqual(SHOWN));
});

test("the prompt's own commands choose hosts", async () => {
  const who = "echo $FLUX_EXEC_RANK >&2";
  const result = await script(
    ["--test-size=4", "-q", "--json", "-f1"],
    ":only 1-3",
    ":drop 2",
    "[ $FLUX_EXEC_RANK = 1 ]",
    ":failed",
    who,
    ":failed",
    who,
    ":all",
    "# note",
    who,
  );
  expect(outputs(result).join(" ")).toBe("1 3 3 0 1 2 3");
});

test.each([
  [['trap "true" EXIT; cd /usr', "pwd"], "/usr"],
  [["exec >/dev/null; cd /usr", "pwd"], "/usr"],
  [["cd /usr; PWD=/etc", "pwd -P"], "/usr"],
  [["set -a; cd /usr", "env | grep -c fx_"], "0"],
  [["cat <<END", "echo text", "END"], "echo text"],
  [["if false; then", "echo ran", "fi; echo a \\", "b 'c", "d'"], "a b c\nd"],
])("%j prints %j", async (input, text) => {
  const all = outputs(await script(["--test-size=1", "--json"], ...input));
  expect(all.filter((output) => output !== "0")).toEqual([`0 ${text}`]);
});

test("the state never goes into a file that a line has redirected to", async () => {
  const log = `${scratch()}/log`;
  await script(["--test-size=1"], `exec >>${log}; echo one`, `exec >>${log}; echo two; exit 1`);
  expect(read(log)).toBe("one\ntwo\n");
});

test.each([
  [["cd /usr; exec true"], 1, /may not have lasted/],
  [["set -e", "false"], 1, /Exit 1/],
  [["exit 4"], 4, /^$/],
  [["echo 'open"], 1, /ended in the middle/],
])("%j stops a script", async (input, code, message) =>
  expect(await script(["--test-size=1"], ...input, "echo ran")).toEqual({
    code,
    stdout: "",
    stderr: expect.stringMatching(message),
  }),
);

test("a slip in a script stops it", async () =>
  expect(await script(["--test-size=2"], ":only 9", "echo ran")).toMatchObject({ code: 68, stdout: "" }));

test("output is gathered, or shown as diffs, and commands get no stdin", async () => {
  const { stdout } = await script(["--test-size=3"], "cat; echo same; echo $((FLUX_EXEC_RANK / 2))", ":diff");
  expect(stdout).toMatch(/\(2\) rank \[0-1\]\n-+\nsame\n0\n.*\nsame\n1\n.*\n same\n-0\n\+1\n$/s);
});

test("nothing runs in another directory when its own is gone, except a cd", async () => {
  const folder = scratch();
  const result = await script(
    ["--test-size=1", "--json"],
    `cd ${folder}`,
    `rmdir ${folder}`,
    "echo ran",
    "cd /usr",
    "pwd",
  );
  expect([outputs(result).slice(2), result.stderr]).toEqual([
    ["0", "0", "0 /usr"],
    expect.stringContaining("cannot change to the directory"),
  ]);
});

describe("a host that is lost", () => {
  requires("root");

  async function withoutIt(missed, first = "cd /usr; export A=1") {
    const host = await mortalHost("b");
    const prompt = start(["flux-exec", ...SSH, "-w", `a,${host.name}`, "--interactive"], { input: null });
    const say = async (line, times) => {
      prompt.child.stdin.write(`${line}\necho done\n`);
      await prompt.printed("done", times);
    };
    await say(first, 1);
    await host.down();
    await say(missed.join("\n"), 2);
    await host.up();
    prompt.child.stdin.end("echo $PWD $A $B\n");
    return prompt.done;
  }

  test("is said so once, and comes back as it was", async () => {
    const { code, stdout, stderr } = await withoutIt(["true", "true"]);
    expect([code, stdout]).toEqual([68, expect.stringMatching(/\na,b \(2\)\n-+\n\/usr 1\n$/)]);
    expect(lines(stderr).filter((line) => /Error|again/.test(line))).toEqual([
      expect.stringMatching(/Error: rank 1: b: /),
      "flux-exec: b: connected again",
    ]);
  });

  test("catches up with cd and export", async () =>
    expect((await withoutIt(["cd lib", "export B=2"])).stdout).toMatch(/\na,b \(2\)\n-+\n\/usr\/lib 1 2\n$/));

  test("catches up with a cd that changed no other host", async () =>
    expect((await withoutIt(["cd /usr"], ":only a\ncd /usr\ncd /usr\n:all")).stdout).toMatch(
      /\na,b \(2\)\n-+\n\/usr\n$/,
    ));

  test("is left out if it cannot", async () =>
    expect(await withoutIt(["true && cd lib"])).toMatchObject({
      stdout: expect.stringMatching(/\na \(1\)\n-+\n\/usr\/lib 1\n$/),
      stderr: expect.stringContaining("b: left out"),
    }));
});

describe("on a terminal", () => {
  requires("tmux", "sshd");

  test("Ctrl-C ends the command and not the prompt, and there is history", async () => {
    const [home, hung] = [scratch(), sleeper()];
    const screen = await terminal({ env: { XDG_STATE_HOME: home } });
    screen.enter(`flux-exec ${SSH.join(" ")} -w 'n[1-2]' -d/ --interactive`);
    await screen.shows(/2 hosts \/>$/);
    screen.enter(`cd /usr; ${hung.command}`);
    await hung.reaches(2);
    screen.press("C-c");
    await screen.shows(/n\[1-2\] \(ranks 0-1\): Interrupt\n2 hosts usr>$/);
    screen.type("echo abandoned");
    screen.press("C-c");
    await screen.shows(/abandoned\^C\n2 hosts usr>$/);
    screen.type(":only nosuch\recho ran\r");
    await screen.shows(/does not have "nosuch"\n.*1 line .* not run\n2 hosts usr>$/);
    screen.press("C-z");
    await screen.shows(/Stopped/);
    screen.enter("fg; echo status=$?");
    await screen.shows(/interactive\n2 hosts usr>$/);
    screen.type("echo 'a\tb' | tr '\\t' T\r");
    await screen.shows(/\naTb\n2 hosts usr>$/);
    screen.enter(":drop n1");
    await screen.shows(/1 of 2 hosts usr>$/);
    screen.enter("echo $((6 * 7))");
    await screen.shows(/\n42\n1 of 2 hosts usr>$/);
    screen.press("Up");
    await screen.shows(/\n42\n1 of 2 hosts usr> echo \$\(\(6 \* 7\)\)$/);
    screen.press("C-u");
    screen.press("C-d");
    expect(await screen.status()).toBe(0);
    expect(read(`${home}/flux-exec/history`).split("\n").slice(1)).toEqual([
      ":only nosuch",
      "echo 'a\tb' | tr '\\t' T",
      ":drop n1",
      "echo $((6 * 7))",
      "",
    ]);
  });
});
