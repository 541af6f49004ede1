import { readdirSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratch, start } from "./harness.ts";

/** An environment whose keepers of logins no other test sees. The caller stops them. */
export function ownKeepers() {
  const env = { XDG_RUNTIME_DIR: scratch() };
  const control = (flag) => start(["flux-start", flag], { env, keep: true }).done;
  return {
    env,
    status: () => control("--status"),
    stop: () => control("--stop"),
    pids: async () =>
      [...(await control("--status")).stdout.matchAll(/pid (\d+)/g)].map(([, pid]) => Number(pid)),
    sockets: () => readdirSync(join(env.XDG_RUNTIME_DIR, "flux-exec")),
  };
}

/** The same, for one test. */
export function keepers() {
  const own = ownKeepers();
  onTestFinished(own.stop);
  return own;
}
