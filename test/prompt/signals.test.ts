import { describe, expect, test } from "vitest";
import { broker, file, fleet, requires, SSH, scratch, sleeper, start } from "../support/harness.ts";
import { SHELLS, throughPrompt } from "./shells.ts";

describe.each(SHELLS)("in %s", (name, needs, hosts) => {
  requires(...needs);

  test("a line that is ended runs no further, and the shell keeps what it had", async () => {
    const hung = sleeper();
    const loop = `for i in 1 2; do echo $i; ${hung.command}; echo ran; done; echo ran`;
    const input = [
      `A=a; f() { ${loop}; }; g() { f || echo ran; (echo ran); }; no() { false || return; }`,
      `A=$A.; ${loop}`,
      "g | cat; echo ran",
      "g; echo ran",
      "while :; do :; done; echo ran",
      "echo $A $?",
      // A shell that has jumped out of a trap may give these the status from before it.
      "no; echo $?; (false || exit); echo $?",
    ];
    const result = await throughPrompt([...hosts(), "-u1"], input);
    const printed = name === "ksh" ? "1\n" : "1\n1\n1\na. 143\n1\n1\n";
    expect([result.code, result.printed, hung.pids()]).toEqual([124, printed, []]);
  });

  test.each([
    "echo ran $(SLEEP; echo text)",
    "echo ran $({ SLEEP; } >/dev/null 2>&1 && echo text)",
    `echo ran $(sh -c 'trap "exit 1" TERM; SLEEP')`,
    "f() { echo ran `SLEEP 2>&1 >/dev/null`; }; f",
  ])("no command runs with a substitution that was cut short: %s", async (line) => {
    const result = await throughPrompt([...hosts(), "-u1"], [line.replace("SLEEP", sleeper().command)]);
    expect([result.code, result.printed]).toEqual([124, ""]);
  });

  test("a line that has unset our variables runs no further either", async () => {
    const line = `unset FLUX_EXEC_LINE; ${sleeper().command}; echo ran`;
    expect(await throughPrompt([...hosts(), "-u1"], [line])).toMatchObject({ code: 124, printed: "" });
  });

  test("a timeout ends the line's own orphan, and spares one that an earlier line makes meanwhile", async ({
    skip,
  }) => {
    skip(name === "ksh", "a timeout ends ksh itself, so no line follows");
    const [gate, spared, orphan, hung] = [`${scratch()}/gate`, sleeper(), sleeper(), sleeper()];
    const prompt = start(["flux-exec", "--interactive", ...hosts(), "-u2"], { input: null });
    const earlier = `sh -c '{ until [ -e ${gate} ]; do sleep 0.05; done; ${spared.command} & } &'`;
    prompt.child.stdin.write(
      `${earlier}\n: >${gate}; sh -c '${orphan.command} &'; ${hung.command}\necho next\n`,
    );
    await prompt.printed("next");
    expect([spared.pids().length, orphan.pids(), hung.pids()]).toEqual([1, [], []]);
  });

  test("no command runs with a substitution whose writer is out of reach", async () => {
    const line = `echo ran $(setsid sleep 2 2>/dev/null)`;
    expect(await throughPrompt([...hosts(), "-u1"], [line])).toMatchObject({ code: 124, printed: "" });
  });

  test("a line that waits in a redirection runs no further", async () => {
    const pipe = `${scratch()}/pipe`;
    // zsh hears of the signal one command late, as the manual says.
    const input = [`mkfifo ${pipe}`, `read x <${pipe}; ${name === "zsh" ? ":; " : ""}echo ran`];
    expect((await throughPrompt([...hosts(), "-u1"], input)).printed).toBe("");
  });

  test("nor does a file that it was reading", async () => {
    const read = file(`f() { ${sleeper().command}; echo ran; }; f; echo ran\n`);
    const input = [`. ${read}; echo ran`, `command . ${read}; echo ran`];
    expect(
      (await throughPrompt([...hosts(), "-u1"], name === "zsh" ? input.slice(0, 1) : input)).printed,
    ).toBe("");
  });
});

describe.each([
  ["the helper", [], () => ["--test-size=1"]],
  ["the wrapper", [], () => ["--test-size=1", "--helper=sh"]],
  ["a broker", [], async () => ["--uri", (await broker(["--test-size=1"])).uri]],
  ["busybox", ["root"], () => [...SSH, "-w", `n1:${fleet.ports.busybox}`]],
  ["sudo", ["root"], () => [...SSH, "-w", "sudoer@n1", "--sudo"]],
])("under %s", (_name, needs, hosts) => {
  requires(...needs);

  test("a daemon outlasts a later line's end, and the prompt's", async () => {
    const [daemon, looping, job, hung] = [sleeper(), sleeper(), sleeper(), sleeper()];
    const { code } = await throughPrompt(
      [...(await hosts()), "-u2"],
      [
        `${daemon.command} >/dev/null 2>&1 &`,
        `{ ${looping.command}; :; } >/dev/null 2>&1 &`,
        `(trap '' TERM; exec ${job.command}) >/dev/null 2>&1 & ${hung.command}`,
      ],
    );
    expect([code, ...[daemon, looping, job, hung].map((each) => each.pids().length)]).toEqual([
      124, 1, 1, 0, 0,
    ]);
  });

  test("a killed launcher leaves the daemon, and nothing of the current line", async () => {
    const [daemon, hung, next] = [sleeper(), sleeper(), sleeper()];
    const prompt = start(["flux-exec", "--interactive", ...(await hosts())], { input: null });
    prompt.child.stdin.write(`${daemon.command} >/dev/null 2>&1 &\n${hung.command} | cat; ${next.command}\n`);
    await hung.reaches(1);
    prompt.child.kill("SIGKILL");
    await hung.reaches(0);
    await prompt.done;
    expect([daemon.pids().length, next.pids()]).toEqual([1, []]);
  });
});

test("a daemon that a script has left with our stderr is not a later line's", async () => {
  const [daemon, hung] = [sleeper(), sleeper()];
  const prompt = start(["flux-exec", "--interactive", "--test-size=1", "-u1"], { input: null });
  prompt.child.stdin.write(
    `sh -c '${daemon.command} >/dev/null &'\n${hung.command}\ntrue >/dev/null &\necho next\n`,
  );
  await prompt.printed("next");
  expect([daemon.pids().length, hung.pids()]).toEqual([1, []]);
});

test("a timeout ends the line's own orphan, and spares what an earlier one goes on to start", async () => {
  const [gate, spared, orphan, hung] = [`${scratch()}/gate`, sleeper(), sleeper(), sleeper()];
  const prompt = start(["flux-exec", "--interactive", "--test-size=1", "-u2"], { input: null });
  const earlier = `sh -c '{ until [ -e ${gate} ]; do sleep 0.05; done; ${spared.command}; :; } &'`;
  prompt.child.stdin.write(
    `${earlier}\n: >${gate}; sh -c '${orphan.command} &'; ${hung.command}\necho next\n`,
  );
  await prompt.printed("next");
  expect([spared.pids().length, orphan.pids(), hung.pids()]).toEqual([1, [], []]);
});

test("a line waits for the orphan of its own job", async () => {
  const input = ["sh -c '{ sleep 0.3; echo late; } &' & wait", "echo next"];
  const { records } = await throughPrompt(["--test-size=1"], input);
  expect(records.map(({ stdout }) => stdout)).toEqual(["late\n", "next\n"]);
});

test("a line waits for a job that holds its output", async () => {
  const { records } = await throughPrompt(["--test-size=1"], ["{ sleep 0.3; echo late; } &", "echo next"]);
  expect(records.map(({ stdout }) => stdout)).toEqual(["late\n", "next\n"]);
});

test("what an orphan prints later is not lost", async () => {
  const gate = `${scratch()}/gate`;
  const orphan = `( { until [ -e ${gate} ]; do sleep 0.1; done; sleep 0.2; echo late; } & )`;
  expect((await throughPrompt(["--test-size=1"], [orphan, `: >${gate}`])).printed).toBe("late\n");
});

test("a shell that is killed gives no 0, and nothing more runs", async () =>
  expect(await throughPrompt(["--test-size=1"], ["kill -9 $$", "echo ran"])).toMatchObject({
    code: 137,
    printed: "",
  }));

test("nor does one whose attendant is killed", async () =>
  expect(await throughPrompt(["--test-size=1"], ["kill -9 0", "echo ran"])).toMatchObject({
    code: 68,
    printed: "",
  }));

test("TERM ends the prompt, even if an EXIT trap hangs", async () => {
  const hung = sleeper();
  const prompt = start(["flux-exec", "--interactive", "--test-size=1"], { input: null });
  prompt.child.stdin.write(`trap '${hung.command}' EXIT; echo ready\n${hung.command}\n`);
  await hung.reaches(1);
  prompt.child.kill("SIGTERM");
  expect((await prompt.done).code).toBe(143);
  await hung.reaches(0);
});
