import { checkDuration } from "../../base/duration.js";
import { invalid } from "../../base/errors.js";
import type { Command, Instance } from "../../process/seam.js";
import type { ExecOptions } from "../options.js";
import type { Stage } from "../plan.js";
import { checkAfterwards } from "./check.js";
import { awaitReboot } from "./reboot.js";
import { waitForHost } from "./wait.js";

const REBOOT_MS = 10 * 60_000;

/** The outermost first. A check runs on `instance`, with the directory and variables of `command`. */
export function stagesFor(
  { wait, check, reboot }: ExecOptions,
  command: Command,
  instance: Instance,
): Stage[] {
  if (wait !== undefined) checkDuration(wait, "wait");
  if (check !== undefined && (typeof check !== "string" || !check.trim() || check.includes("\0")))
    throw invalid("--check needs a script for /bin/sh");
  if (reboot && !instance.overSsh)
    throw invalid("--reboot needs SSH hosts: test ranks and Flux's ranks cannot log in anew");
  const limitMs = wait ?? (reboot ? REBOOT_MS : undefined);
  const checker = { ...command, argv: ["/bin/sh", "-c", "--", check ?? ""], imp: undefined, outlive: false };
  return [
    ...(check === undefined ? [] : [checkAfterwards({ instance, command: checker }, limitMs)]),
    ...(wait === undefined ? [] : [waitForHost(wait)]),
    ...(reboot ? [awaitReboot(wait ?? REBOOT_MS)] : []),
  ];
}
