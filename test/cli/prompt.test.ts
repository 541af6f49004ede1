import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import {
  broker,
  file,
  fleet,
  fx,
  lines,
  mortalHost,
  read,
  refused,
  requires,
  run,
  SSH,
  scratch,
  sleeper,
  start,
  until,
} from "../support/harness.ts";
import { processesOfPort } from "../support/processes.ts";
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
  [["D=/us", "f() { echo $D*; }", "f"], "/usr"],
  [[": <<'OFF'", "echo ran", ":quit", "OFF", "echo after"], "after"],
  [[":diff cat <<'END'", "echo text", "END"], "echo text"],
  [[": all is well", "false", "echo $?"], "1"],
  [["set -x", "echo a", "set +x"], "a"],
  [["false || continue", "echo a"], "a"],
  [["unset PWD", "set -u", "echo a"], "a"],
  [["printf() { :; }; IFS=m PATH=", "echo a"], "a"],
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
  [["cd /usr; exec true"], 0, /^$/],
  [["set -eu", "cd /nowhere 2>&-"], 2, /Exit 2/],
  [["set -o errexit", "false"], 1, /Exit 1/],
  [["cd /nowhere 2>&- || exit 1"], 1, /Exit 1/],
  [["if false; then", "cat <(true)", "echo BODY", "fi"], 2, /Syntax error/],
  [[": drop 0"], 1, /":drop" without a space/],
  [["(kill $$)"], 143, /Terminated/],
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

test("nothing runs in another directory when its own is gone", async () => {
  const folder = scratch();
  const input = [`cd ${folder}`, `rmdir ${folder}`, "ls -A", "cd /usr", "pwd"];
  expect(outputs(await script(["--test-size=1", "--json"], ...input))).toEqual([
    "0",
    "0",
    "0",
    "0",
    "0 /usr",
  ]);
});

test("bytes that are not UTF-8 arrive, and a line may end in CRLF or in nothing", async () => {
  const input = Buffer.from("echo \xe9 | od -An -tx1\r\necho 100%s", "latin1");
  const result = await fx(["--interactive", "--test-size=1", "--json"], { input });
  expect(outputs(result)).toEqual(["0  e9 0a", "0 100%s"]);
});

test("set -x shows the line, and no message of ours", async () => {
  const { stdout } = await script(["--test-size=1", "--json"], "set -x", "echo a");
  expect(JSON.parse(stdout.split("\n")[1])).toMatchObject({ stdout: "a\n", stderr: "+ echo a\n" });
});

describe("where several hosts part ways", () => {
  const who = "echo $FLUX_EXEC_RANK";
  const fail = "[ $FLUX_EXEC_RANK != 1 ]";
  test.each([
    ["a dropped host stays dropped", [], ["false", ":drop 1", ":failed", who], 1, "0 2"],
    ["exit ends the script for that host alone", [], [`${fail} || exit 3`, who, ":all", who], 3, "0 2 0 2"],
    [":failed gives it a new shell", [], [`${fail} || exit 3`, ":failed", who], 3, "1"],
    ["exit on all that are chosen ends it", [], [":only 1", `${fail} || exit 3`, ":all", who], 3, ""],
    ["under set -e one failure stops all", [], ["set -eu", fail, who], 1, ""],
    ["but not one that the shell lets pass", [], ["set -e", `${fail} && :`, who], 1, "0 1 2"],
    ["a host that never got a line stays out", ["--fail-fast"], [fail, who, ":all", who], 1, "0 1 0 1 2"],
  ])("%s", async (_name, args, input, code, ranks) => {
    const result = await script(["--test-size=3", "--json", "-f1", ...args], ...input);
    const printed = outputs(result).flatMap((output) => output.split(" ").slice(1));
    expect([result.code, printed.join(" ")]).toEqual([code, ranks]);
  });
});

describe("hosts with different shells", () => {
  requires("root");
  const hosts = () => [...SSH, "-w", `dash,bash:${fleet.ports.hardened}`, "--json", "-f1"];

  test("each runs the blocks that it can read, and no part of the others", async () => {
    const block = ["if false; then", "a=(1 2)", "echo BODY", "fi", "echo after"];
    const result = await script(hosts(), ...block);
    expect([result.code, outputs(result)]).toEqual([2, ["0", "1", "1 after"]]);
  });

  test("run nothing if they differ on where a command ends", async () =>
    expect(await script(hosts(), "echo $'a\\'", "echo BODY #'")).toEqual(refused(1, /differ on where/)));
});

describe("a host that is lost", () => {
  requires("root");

  async function losing(names, ...after) {
    const host = await mortalHost("b");
    const hung = sleeper();
    const hosts = names.replace("b", host.name);
    const prompt = start(["flux-exec", ...SSH, "-w", hosts, "--interactive", "--json"], { input: null });
    prompt.child.stdin.write(
      `cd /usr; D=/scratch\ncd lib && { [ $FLUX_EXEC_RANK != 0 ] || ${hung.command}; }\n`,
    );
    await hung.reaches(1);
    await host.down();
    await host.up();
    prompt.child.stdin.end(`${after.join("\n")}\n`);
    const result = await prompt.done;
    return { ...result, printed: outputs(result).filter((output) => output.includes(" ")) };
  }

  test("is said so once, and stays out", async () => {
    const { code, printed, stderr } = await losing("b,a", "pwd", "pwd");
    expect([code, printed]).toEqual([68, ["1 /usr/lib", "1 /usr/lib"]]);
    expect(lines(stderr).filter((line) => /Error|again/.test(line))).toEqual([
      expect.stringMatching(/Error: rank 0: b: /),
    ]);
  });

  test("stays out even if it is the only one, and lines are still told from text", async () =>
    expect(await losing("b", "pwd", "cat <<END", ":all", "pwd", "END")).toMatchObject({
      code: 68,
      printed: [],
    }));

  test("after the last line is no failure, but its EXIT trap is in doubt", async () => {
    const host = await mortalHost("b");
    const prompt = start(["flux-exec", ...SSH, "-w", `a,${host.name}`, "--interactive", "-q"], {
      input: null,
    });
    prompt.child.stdin.write("trap 'echo cleaned' EXIT; echo done\n");
    await prompt.printed("done");
    await host.down();
    await until(() => processesOfPort(host.port).length === 0);
    prompt.child.stdin.end();
    expect(await prompt.done).toEqual({
      code: 0,
      stdout: expect.stringMatching(/\na \(1\)\n-+\ncleaned\n$/),
      stderr: expect.stringMatching(/^flux-exec: Warning: b: .* an EXIT trap may not have run\n$/),
    });
  });

  test("in a directory that it could not report stays out, and says why", async () => {
    const input = [
      `cd ${scratch()}; mkdir 'a\nb'; cd a?b`,
      "[ $FLUX_EXEC_RANK = 0 ] || exit 3",
      ":failed",
      "echo ran",
    ];
    expect(await script(["--test-size=2"], ...input)).toMatchObject({
      code: 3,
      stdout: "",
      stderr: expect.stringContaining("stays out, since its last directory is not known"),
    });
  });

  test("is not brought back by a script's :all that undoes an :only", async () =>
    expect((await losing("b,a", ":only a", ":all", "pwd")).printed).toEqual(["1 /usr/lib"]));

  test("comes back when it is chosen, in its last known directory, and takes no variable for empty", async () =>
    expect(await losing("b", ":all", "pwd", "echo $D/*", "echo ran")).toMatchObject({
      printed: ["0 /usr"],
      stderr: expect.stringContaining("b: connected again, in a new shell"),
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

  async function prompt(args) {
    const screen = await terminal({ env: { XDG_STATE_HOME: scratch() } });
    screen.enter(`flux-exec ${SSH.join(" ")} ${args} -d/ --interactive`);
    await screen.shows(/hosts? \/>$/);
    return screen;
  }

  test("Tab completes commands, hosts and groups, and one host's output shows as it comes", async () => {
    const screen = await prompt(`--hostfile ${file("[web]\nnode1\n[db]\nother2\n")}`);
    const complete = async (text, pattern) => {
      screen.type(text);
      await screen.shows(new RegExp(`${text}$`));
      screen.press("Tab");
      await screen.shows(pattern);
    };
    await complete(":on", /> :only$/);
    await complete("@w", /> :only @web$/);
    await complete(",ot", /> :only @web,other2$/);
    screen.enter("!other2");
    await screen.shows(/1 of 2 hosts \/>$/);
    const hung = sleeper();
    screen.enter(`echo $((6 * 7)); ${hung.command}`);
    await screen.shows(/\n42\b/);
    screen.press("C-c");
    await screen.shows(/1 of 2 hosts \/>$/);
    screen.enter("printf un%s finished");
    await screen.shows(/\nunfinished\n1 of 2 hosts \/>$/);
  });

  test("no part of a pasted block runs after an error, and the shell lives on", async () => {
    const screen = await prompt("-w 'n[1-2]'");
    const mark = `${scratch()}/ran`;
    screen.type(`A=kept\rif false; then\rcat <(true)\r${`touch ${mark}\r`.repeat(150)}fi\r`);
    await screen.shows(/Syntax error[\s\S]*151 lines typed after it, and not run\n2 hosts \/>$/);
    screen.type(`: \${nothing?}\rtouch ${mark}\r`);
    await screen.shows(/1 line typed after it, and not run\n2 hosts \/>$/);
    screen.enter("echo $A");
    await screen.shows(/\nkept\n2 hosts \/>$/);
    screen.type(`false || exit 1\rtouch ${mark}\r`);
    await screen.shows(/n\[1-2\]: the shell has exited.*\n.*1 line .*\n0 of 2 hosts>$/);
    screen.enter(":all");
    await screen.shows(/new shell[\s\S]*\n2 hosts \/>$/);
    expect(existsSync(mark)).toBe(false);
  });

  test("a line that the terminal has cut short does not run", async () => {
    const [screen, hung] = [await prompt("-w n1"), sleeper()];
    screen.enter(hung.command);
    await hung.reaches(1);
    screen.enter(`echo ${"a".repeat(5000)} | wc -c`);
    process.kill(hung.pids()[0]);
    await screen.shows(/cut a line short.*\n.*not run\n1 host \/>$/);
  });

  test("Ctrl-C twice kills what ignores it, and the rest of the line does not run", async () => {
    const [screen, hung] = [await prompt("-w 'n[1-2]'"), sleeper()];
    screen.enter(`A=kept; trap '' INT; ${hung.command}; A=ran`);
    await hung.reaches(2);
    screen.press("C-c");
    await until(() => {
      screen.press("C-c");
      return hung.pids().length === 0;
    });
    await screen.shows(/2 hosts \/>$/);
    screen.enter("echo $A");
    await screen.shows(/\nkept\n2 hosts \/>$/);
  });
});
