import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { read, requires, scratch, sleeper, until } from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

requires("tmux");

/** Runs a command that prints only once Ctrl-S has stopped the terminal, and is then due to time out. */
async function timesOutWhileStopped(wrap) {
  const [screen, sleep, folder] = [await terminal(), sleeper(), scratch()];
  const printing = "for n in 1 2 3; do echo out$n; sleep 0.05; echo err$n >&2; sleep 0.05; done";
  const command = `${sleep.command} & trap "" TERM; ${printing}; wait`;
  const flags = (name) => `grep flags /proc/$$/fdinfo/1 > ${folder}/${name}`;
  writeFileSync(join(folder, "run"), `exec flux-exec --test-size=1 -nu2 -c '${command}'`);
  screen.run(`${flags("before")}; echo ready; read go; ${wrap(`sh ${folder}/run`)}`);
  await screen.shows(/^ready$/);
  screen.press("C-s");
  screen.press("Enter");
  await sleep.reaches(1);
  await sleep.reaches(0);
  expect(screen.screen()).toBe("ready");
  screen.press("C-q");
  expect(await screen.status()).toBe(124);
  expect(screen.screen()).toMatch(/^ready\n+out1\nerr1\nout2\nerr2\nout3\nerr3\n0: Timed out\nstatus/);
  screen.enter(flags("after"));
  expect(await until(() => read(join(folder, "after")))).toBe(read(join(folder, "before")));
}

describe("the time limit holds after Ctrl-S, and the output keeps its order", () => {
  test("as a rule", () => timesOutWhileStopped((line) => line));

  describe("as after su", () => {
    requires("root", "setpriv");
    test("where the terminal may be opened only as /dev/tty, and stderr goes there", () =>
      timesOutWhileStopped(
        (line) => `chmod 0 $(tty); setpriv --bounding-set=-dac_override ${line} 2>/dev/tty`,
      ));
  });
});
