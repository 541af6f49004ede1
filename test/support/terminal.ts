import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { ENV, fleet, scratch, until } from "./harness.ts";

/** An interactive shell in a real terminal. */
export async function terminal({ columns = 200, env = {}, shell = "bash --norc --noprofile" } = {}) {
  const socket = join(scratch(), "tmux");
  const options = { encoding: "utf8", cwd: fleet.folder, env: { ...ENV, ...env, SHELL: "/bin/sh" } };
  const tmux = (...args) => execFileSync("tmux", ["-S", socket, "-f", "/dev/null", ...args], options);
  tmux("new-session", "-d", "-x", String(columns), "-y", "50", `PS1='$ ' HISTFILE= exec ${shell}`);
  onTestFinished(() => void spawnSync("tmux", ["-S", socket, "kill-server"]));
  const screen = (...flags) => tmux("capture-pane", "-p", "-S", "-500", ...flags).trimEnd();
  const shows = (pattern) =>
    until(() => [screen("-J")].find((text) => pattern.test(text))).catch(() =>
      Promise.reject(new Error(`no ${pattern} in:\n${screen()}`)),
    );
  const press = (key) => tmux("send-keys", key);
  const type = (text) => tmux("send-keys", "-l", "--", text);
  const enter = (text) => [type(text), press("Enter")];
  await shows(/\S/);
  return {
    screen,
    resize: (width, height) => tmux("resize-window", "-x", String(width), "-y", String(height)),
    shows,
    press,
    type,
    enter,
    hangUp: () => tmux("kill-server"),
    /** Runs a line on a clean screen. `status` then waits for its end. */
    run: (line) => enter(`printf '\\033[H\\033[2J\\033[3J'; ${line}; echo "status=$?"`),
    status: async () => Number(/status=(\d+)/.exec(await shows(/status=\d+/))[1]),
  };
}
