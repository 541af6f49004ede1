// What a person sees on a terminal, where a pipe gets something else.
import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { TerminalLabeller } from "../../src/output/terminal-labeller.ts";
import { fx, read, requires, SSH, scratch, sleeper, until } from "../support/harness.ts";
import { terminal } from "../support/terminal.ts";

test("however the bytes are cut up, the cursor never reaches the label", () => {
  const piece = fc.constantFrom(
    "a",
    "\r",
    "\n",
    "\b",
    "\x1b[A",
    "\x1b[2K",
    "\x1b[1G",
    "\x1b[9D",
    "\x1b[31m",
    "\x1b8",
    "\x1bc",
    "\x1b[H",
  );
  fc.assert(
    fc.property(fc.string({ unit: piece, maxLength: 12 }), fc.nat(30), (text, cut) => {
      const labeller = new TerminalLabeller(Buffer.from("L: "));
      const first = String(labeller.render(Buffer.from(text.slice(0, cut)), false));
      const shown = first + labeller.render(Buffer.from(`${text.slice(cut)}\n`), /[^\n]$/.test(first));
      for (const part of shown.slice(0, -1).split(/[\r\n]/)) {
        const rest = part.replaceAll("\x1b[31m", "").replaceAll("\x1b[K", "");
        let column = 0;
        for (const character of rest.slice(3)) {
          column += character === "a" ? 1 : -1;
          expect([character === "a" || character === "\b", column >= 0]).toEqual([true, true]);
        }
        expect(rest.slice(0, 3)).toBe("L: ");
      }
      expect(shown.split("a").length).toBe(text.split("a").length);
    }),
    { numRuns: 2000 },
  );
});

describe("on a terminal", () => {
  requires("tmux", "sshd");
  const FX = `flux-exec ${SSH.join(" ")}`;
  const waitFor = (path) => `until [ -e ${path} ]; do sleep 0.05; done`;
  const shown = async (line) => {
    const screen = await terminal();
    screen.run(line);
    await screen.status();
    return screen.screen().replace(/status=\d+\n\$$/, "");
  };

  test("the summary names hosts", async () => {
    expect(
      await shown(`${FX} -w 'node[1-5]' -c 'exit $((FLUX_EXEC_RANK % 2 + FLUX_EXEC_RANK / 4 * 9))'`),
    ).toBe("node[2,4] (ranks 1,3): Exit 1\nnode5 (rank 4): Exit 9\n");
    expect(await shown(`${FX} -w node3 nosuch`)).toMatch(/\nnode3 \(rank 0\): Failed to start\n$/);
  });

  test("the label stays, and the last line ends", async () => {
    const text = String.raw`x\rdisk FAILED\n10%%\r20%%\r\n\033[A\033[2Kup\nab\b\b\b\bc\n42`;
    expect(await shown(`${FX} -w n1 -L printf '${text}'`)).toBe(
      "n1: disk FAILED\nn1: 20%\nn1: up\nn1: cb\nn1: 42\n",
    );
    expect((await fx([...SSH, "-w", "n1", "-L", "printf", text])).stdout).toBe(
      "n1: x\rdisk FAILED\nn1: 10%\r20%\r\nn1: \x1b[A\x1b[2Kup\nn1: ab\b\b\b\bc\nn1: 42",
    );
  });

  test("two hosts' questions show, and one answer goes to both", async () => {
    const screen = await terminal();
    screen.run(`${FX} -w 'n[1-2]' -Lc 'printf "Continue? [Y/n] "; read x; echo "got $x"'`);
    await screen.shows(/^n\d: Continue\? \[Y\/n\] *\nn\d: Continue\? \[Y\/n\]$/);
    screen.enter("y");
    await screen.status();
    expect(screen.screen()).toMatch(/\[Y\/n\] y\nn\d: got y\nn\d: got y\nstatus=0/);
  });

  test("the progress line leaves typing alone, and tells what a rank waits for", async () => {
    const [screen, gate] = [await terminal(), `${scratch()}/gate`];
    screen.run(
      `${FX} -w n1,n2,n3:1 --wait=1m --check '${waitFor(gate)}' -c '[ $FLUX_EXEC_RANK = 0 ] || read x'`,
    );
    await screen.shows(/1 waiting, 1 running, 1 checking/);
    screen.type("half a line");
    const seconds = Number(/^(\d+)s/.exec(await screen.shows(/half a line$/))[1]);
    await screen.shows(new RegExp(`^(?!${seconds}s)\\d+s: [^\n]*\nhalf a line$`));
  });

  test("a Ctrl-C that the command survives gets one line", async () => {
    const [screen, hung] = [await terminal(), sleeper()];
    screen.run(`${FX} -w 'n[1-2]' -c '[ $FLUX_EXEC_RANK = 0 ] || trap "" INT; ${hung.command}'`);
    await hung.reaches(2);
    screen.press("C-c");
    await screen.shows(/sent SIGINT, but the command still runs on n2; press Ctrl-C twice/);
  });

  test("commands under nohup finish after a logout", async () => {
    const [screen, folder] = [await terminal(), scratch()];
    screen.enter(`cd ${folder}; env nohup ${FX} -w 'n[1-2]' -c 'echo up; ${waitFor("gate")}; echo end' &`);
    await until(() => read(`${folder}/nohup.out`) === "up\nup\n");
    screen.hangUp();
    await fx(["--test-size=1", "true"]);
    writeFileSync(`${folder}/gate`, "");
    await until(() => read(`${folder}/nohup.out`) === "up\nup\nend\nend\n");
  });
});
