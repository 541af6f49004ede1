import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { file, read, requires, root, scratch, sleeper, until } from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

requires("tmux");
const FX = "flux-exec --test-size=3";
const waitFor = (path) => `until [ -e ${path} ]; do sleep 0.05; done`;

test("a background job is not stopped for the terminal, and reads it after fg", async () => {
  const screen = await terminal();
  const [gate, busy] = [join(scratch(), "gate"), join(scratch(), "busy")];
  screen.enter(`${FX} -r0 -c 'echo up$((1+1)); ${waitFor(gate)}; echo on$((1+1)); read x; echo "got $x"' &`);
  await screen.shows(/up2/);
  // While the shell is busy a typed line stays in the terminal, and a job that tried to read it would be stopped.
  screen.enter(`echo busy$((1+1)); ${waitFor(busy)}`);
  await screen.shows(/busy2/);
  screen.enter("jobs; fg");
  await screen.shows(/jobs; fg/);
  writeFileSync(gate, "");
  await screen.shows(/on2/);
  writeFileSync(busy, "");
  await screen.shows(/Running/);
  screen.enter("this");
  expect(await screen.shows(/got this/)).not.toContain("Stopped");
});

test("Ctrl-C twice leaves the terminal's modes and flags as they were", async () => {
  const [screen, sleep, folder] = [await terminal(), sleeper(), scratch()];
  const state = (name) => `{ stty -g; grep flags /proc/self/fdinfo/0; } > ${folder}/${name}`;
  screen.run(
    `${state("before")}; ${FX} -c 'trap "" INT; ${sleep.command}'; s=$?; ${state("after")}; (exit $s)`,
  );
  await sleep.reaches(3);
  screen.press("C-c");
  await screen.shows(/\^C|running/);
  screen.press("C-c");
  await until(() => /still running/.test(screen.screen()) || void screen.press("C-c"));
  expect(await screen.status()).toBe(1);
  expect(read(`${folder}/before`)).toMatch(/^\S+\nflags:\s+\d+\n$/);
  expect(read(`${folder}/after`)).toBe(read(`${folder}/before`));
});

test.each([80, 40])("progress is one line that never tears the output, at %i columns", async (columns) => {
  const screen = await terminal({ columns });
  const gate = join(scratch(), "gate");
  screen.run(`${FX} -lc 'case $FLUX_EXEC_RANK in 0) exit 1;; 1) exit 0;; esac; ${waitFor(gate)}; echo last'`);
  await screen.shows(
    columns === 80
      ? /^\d+s: 0 connecting, 1 running, 1 done, 1 failed; waiting for \S+$/
      : /^\d+s: 1 run.*fail/,
  );
  expect(screen.screen().split("\n")).toHaveLength(1);
  writeFileSync(gate, "");
  await screen.status();
  expect(screen.screen()).toBe("2: last\n0: Exit 1\nstatus=1\n$");
});

test("progress keeps off a prompt, a file, -q, and output that has gone into a pipe", async () => {
  const folder = scratch();
  const [gate, log] = [join(folder, "gate"), join(folder, "log")];
  const begin = async (name, print, options = "", redirection = "") => {
    const screen = await terminal();
    const up = join(folder, name);
    screen.run(`${FX} ${options} -nr0 -c '${print}; touch ${up}; ${waitFor(gate)}; echo end' ${redirection}`);
    await until(() => existsSync(up));
    return screen;
  };
  const screens = await Promise.all([
    begin("prompt", "printf wait"),
    begin("file", ":", "", `2> ${log}`),
    begin("quiet", ":", "-q"),
    begin("pipe", "echo one", "", "| cat"),
  ]);
  // A run that starts after them and has nothing in its way shows that their progress is overdue.
  await (await begin("control", ":")).shows(/^([2-9]|\d\d)s: .*1 running/);
  const seen = () => [...screens.map((screen) => screen.screen()), read(log)];
  expect(seen()).toEqual(["wait", "", "", "one", ""]);
  writeFileSync(gate, "");
  for (const screen of screens) expect(await screen.status()).toBe(0);
  expect(seen()).toEqual([
    ...["waitend", "end", "end", "one\nend"].map((text) => `${text}\nstatus=0\n$`),
    "",
  ]);
});

test("colour on a terminal, unless NO_COLOR is set", async () => {
  const screen = await terminal();
  for (const [prefix, suffix, coloured] of [
    ["", "", true],
    ["NO_COLOR=1", "", false],
    ["", "2>&1 | cat", false],
  ]) {
    screen.run(`${prefix} ${FX} -lr0 -c 'echo ${coloured}${suffix.length}; false' ${suffix}`);
    await screen.shows(new RegExp(`0: ${coloured}${suffix.length}\n0: Exit 1\nstatus`));
    expect(screen.screen("-e").includes("\x1b[")).toBe(coloured);
  }
});

describe.each([
  ["bash", "bash --norc --noprofile", 'eval "$(flux-exec --completion=bash)"'],
  ["zsh", "zsh -f", 'autoload -U compinit; compinit -uD; eval "$(flux-exec --completion=zsh)"'],
  ["fish", "fish --no-config", "set fish_autosuggestion_enabled 0; flux-exec --completion=fish | source"],
])("completion in %s", (name, shell, load) => {
  requires(name);
  test("knows options, groups and hosts", async () => {
    const screen = await terminal({
      shell,
      env: {
        FLUX_EXEC_HOSTFILE: `${root}hosts/cluster.hosts`,
        PDSH_GENDERS_FILE: file("n1 zebra"),
        HOME: scratch(),
      },
    });
    screen.enter(`${load}; echo LOADED | tr A-Z a-z`);
    await screen.shows(/loaded/);
    // The whole command line is matched, since a list of candidates would hold each word too.
    let line = "";
    for (const [typed, completed] of [
      ["flux-exec --dry", "flux-exec --dry-run"],
      ["-r @gp", "-r @gpu"],
      ["--exclude=log", "--exclude=login1"],
      ["--transport op", "--transport openssh"],
      ["-lx @sto", "-lx @storage"],
      ["-g zeb", "-g zebra"],
      ["-x n1,@genders:z", "-x n1,@genders:zebra"],
    ]) {
      screen.type(typed);
      screen.press("Tab");
      line += ` ${completed}`;
      await screen.shows(new RegExp(`${line}$`));
    }
  });
});
