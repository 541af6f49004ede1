import { parseDuration } from "../base/duration.js";
import { invalid } from "../base/errors.js";
import { type OpenedInstance, openInstance } from "../connect/open.js";
import type { ConnectOptions } from "../connect/options.js";
import type { ExecOptions } from "../exec/options.js";
import type { Inventory } from "../hosts/inventory.js";
import { blameVariable, findHosts, hostsOptions } from "./find-hosts.js";
import { restrainOptimizer } from "./optimizer.js";
import { type Arguments, parseCount } from "./options/parse.js";
import { Slips } from "./slips/slips.js";
import { Terminal } from "./terminal.js";
import type { Voice } from "./voice.js";

/** Opens the hosts or the broker that the options name, for as long as `use` takes. */
export async function withInstance(
  parsed: Arguments,
  voice: Voice,
  use: (opened: OpenedInstance, terminal: Terminal, slips: Slips) => Promise<number>,
): Promise<number> {
  const terminal = new Terminal(voice.screen);
  const slips = new Slips(parsed, voice, terminal);
  const { place, variable } = await findHosts(parsed, voice, true, slips.add);
  if (typeof place !== "string") restrainOptimizer();
  const options = {
    ...connectOptions(parsed, place, voice),
    prompt: terminal.prompt,
    onSlip: slips.add,
    oneRun: !parsed.has("interactive"),
  };
  const opened = await blameVariable(variable, openInstance(place, options));
  try {
    return await use(opened, terminal, slips);
  } finally {
    await terminal.close();
    await opened.close();
  }
}

/** Which ranks take part, as whom, and how many at once. */
export function runOptions(
  parsed: Arguments,
): Pick<ExecOptions, "rank" | "exclude" | "jobid" | "sudo" | "fanout"> {
  return {
    rank: parsed.value("rank"),
    exclude: parsed.values("exclude"),
    jobid: parsed.value("jobid"),
    sudo: parsed.has("sudo"),
    fanout: parsed.read("fanout", parseCount),
  };
}

export function connectOptions(parsed: Arguments, place: string | Inventory, voice: Voice): ConnectOptions {
  const uri = typeof place === "string" ? place : "";
  // Passing over --user would run the command as someone else.
  if (/^(local|test):/.test(uri) && parsed.has("user"))
    throw invalid(`--user is for SSH, and cannot be used with ${uri}`);
  const unused = ["identity", "ssh-config", "ssh-option", "jump", "transport", "ask-pass"].filter((name) =>
    parsed.has(name),
  );
  if (uri.startsWith("local:") && unused.length > 0)
    voice.warn(`--${unused.join(", --")}: no effect on a broker, which is already logged in`);
  return {
    ...hostsOptions(parsed, voice),
    user: parsed.value("user"),
    identity: parsed.values("identity"),
    sshConfig: parsed.value("ssh-config"),
    sshOptions: parsed.values("ssh-option"),
    jump: parsed.value("jump"),
    transport: parsed.value("transport") as ConnectOptions["transport"],
    helper: parsed.value("helper") as ConnectOptions["helper"],
    askPass: parsed.has("ask-pass"),
    connectTimeout: parsed.read("connect-timeout", parseDuration),
    onAlert: (message) => voice.alert(message),
  };
}
